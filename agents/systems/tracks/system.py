import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorswarm.agents.agent import Role
from sensorswarm.agents.history import History, per_history
from sensorswarm.agents.system import System, World
from sensorswarm.agents.tables import Table
from sensorswarm.agents.toolkit.flooding import hops
from sensorswarm.errors import InputError
from sensorswarm.estimation.tracks.paths import Paths, match, straight_paths
from sensorswarm.readers.bearings import Bearings, from_columns, read_bearings
from sensorswarm.readers.sources import Sources
from sensorswarm.readers.true_tracks import read_truth

from . import world
from .checks import check_geometry, suspect_input
from .free.motion import FreeMotion
from .motion import Motion, Outcome
from .params import PAPER_SIGMA, Params, check
from .scene import Scene
from .scoring import Score, scored_times
from .straight.motion import StraightMotion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METRICS = (
    "targets",
    "error",
    "local_error",
    "local_choice_error",
    "unassigned",
    "iterations",
    "doubtful",
    "solved",
    "rmse",
    "bound",
    "worst_ratio",
    "gospa",
    "switches",
    "coverage",
)


class TracksSystem(System):
    Params = Params  # type: ignore[assignment]
    prefix = "p"
    metrics = METRICS
    default_steps = 200
    data_keys = ("truth",)

    def read_sources(self, sources: Sources) -> None:
        if sources.arrays is not None:
            bearings, notes = from_columns(sources.arrays)
        elif sources.files:
            bearings, notes = read_bearings(sources.files, sources.positions, sources.options)
        elif sources.positions or sources.truth:
            raise InputError("data: positions and truth go with a file of bearings. Set data.files")
        else:
            return
        moving = self.params.motion != "static"
        truth = sources.truth and read_truth(sources.truth, sources.options, moving, notes)
        sources.notes.extend(notes)
        self.source_data = {"bearings": bearings._asdict(), "truth": truth}

    def prepare(self) -> None:
        params = self.params
        check(params)
        for_scene, for_shares = self.rng.spawn(2)
        bearings, self._truth, sigma = (
            self._given() if self.source_data else self._simulated(for_scene)
        )
        self._scene = scene = Scene(bearings, params.motion != "static", bool(self.source_data))
        check_geometry(bearings, scene.moving)
        tracks = None if isinstance(self._truth, Paths) else self._truth
        self._true_paths = self._truth if isinstance(self._truth, Paths) else None
        self._motion: Motion
        if params.motion == "free":
            self._motion = FreeMotion(scene, params, sigma)
            if tracks is not None:
                self._true_paths = straight_paths(tracks, scene.times[0], scene.times[[0, -1]])
        else:
            self._motion = StraightMotion(scene, params, sigma, tracks, for_shares)
        if self._true_paths:
            self._scored_times = scored_times(scene, self._true_paths)
        self.names = self._motion.names
        self.notes += self._motion.notes

    def network(self) -> Mapping[str, Any]:
        return {"topology": self._motion.topology}

    def agent(self, name: str) -> Role:
        across = self._hops if self.params.exchange else 0
        return self._motion.role(self.names.index(name), across, self.steps)

    def world(self) -> World:
        """Processors are given their bearings once, as settings."""
        tracks = {"tracks": self._truth} if isinstance(self._truth, np.ndarray) else None
        for step in itertools.count():
            yield {}, tracks if step == 0 else None

    def score(self, history: History) -> Mapping[str, float]:
        outcome, score = self._found(history)
        return {**outcome.scores, **(score.metrics() if score else {})}

    def result(self, history: History) -> Table:
        return self._found(history)[0].result()

    def result_tables(self, history: History) -> Mapping[str, Table]:
        outcome, score = self._found(history)
        return {**outcome.tables(), **({"gospa": score.table()} if score else {})}

    def result_warnings(self, history: History) -> Sequence[str]:
        outcome = self._found(history)[0]
        suspicions = suspect_input(self._scene.bearings, outcome.scores["error"])
        return [*(suspicions if self._scene.own else ()), *outcome.warnings()]

    def verdict(self, history: History) -> Sequence[str]:
        outcome, score = self._found(history)
        lines = outcome.verdict()
        return [*lines[:2], score.verdict(), *lines[2:]] if score else lines

    def figures(self, history: History) -> Iterable[tuple[str, "Figure"]]:
        from .drawing import gospa_figure

        outcome, score = self._found(history)
        first, *others = outcome.figures(self._true_paths)
        return [first, *([gospa_figure(score)] if score else []), *others]

    def _given(self) -> tuple[Bearings, np.ndarray | Paths | None, float | None]:
        """The bearings, their truth, and the noise that the processors are told."""
        params, truth = self.params, self.source_data["truth"]
        if params.noise or params.misses or params.clutter:
            self.notes.append(
                "noise, misses and clutter describe the simulated scene, and are not used"
            )
        if isinstance(truth, Mapping):
            truth = Paths(**truth)
        elif params.motion != "static" and truth is not None and not truth[:, 2:].any():
            self.notes.append("data.truth has no velocities, so it is taken to be at rest")
        return Bearings(**self.source_data["bearings"]), truth, params.sigma

    def _simulated(self, rng: np.random.Generator) -> tuple[Bearings, np.ndarray | Paths, float]:
        params = self.params
        sigma = params.sigma or params.noise or PAPER_SIGMA
        return *world.scene(params, sigma if params.noise is None else params.noise, rng), sigma

    @cached_property
    def _hops(self) -> int:
        """Across the network as it starts."""
        return hops(self.adjacency[:1], self.names) if len(self.names) > 1 else 0

    @per_history
    def _found(self, history: History) -> tuple[Outcome, Score | None]:
        outcome = self._motion.outcome(history)
        if not self._true_paths:
            return outcome, None
        paths = outcome.paths(self._scored_times)
        cutoff = self._scene.cutoff(self.params.cutoff)
        matched = match(paths, self._true_paths, self._scored_times, cutoff)
        return outcome, Score(self._scene, matched, len(paths.rows()))
