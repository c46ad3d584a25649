import itertools
import math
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
from sensorswarm.estimation.tracks.calibration import MOST_SENSORS
from sensorswarm.estimation.tracks.scans import Frame, Scans
from sensorswarm.readers.bearings import Bearings, from_columns, read_bearings, read_truth
from sensorswarm.readers.sources import Sources

from . import agent, world
from .choice import choose
from .findings import METRICS, Findings, Progress
from .params import PAPER_SIGMA, Params, check
from .seeders import SEEDERS
from .shares import check_geometry, share_out
from .wording import doubts, in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROCESSORS: dict[str, type[agent.Processor]] = {
    "anneal": agent.Annealer,
    "dynamic": agent.Wanderer,
}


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
        sources.notes.extend(notes)
        truth = sources.truth and read_truth(sources.truth, sources.options)
        self.source_data = {"bearings": bearings._asdict(), "truth": truth}

    def prepare(self) -> None:
        params, moving = self.params, self.params.motion == "linear"
        check(params)
        scene, shares = self.rng.spawn(2)
        self._sigma, self._targets = params.sigma, params.targets
        if self.source_data:
            bearings = Bearings(**self.source_data["bearings"])
            self._truth = self.source_data["truth"]
            if params.noise or params.misses or params.clutter:
                self.notes.append(
                    "noise, misses and clutter describe the simulated scene, and are not used"
                )
            if moving and self._truth is not None and not self._truth[:, 2:].any():
                self.notes.append("data.truth has no velocities, so it is taken to be at rest")
        else:
            self._sigma = params.sigma or params.noise or PAPER_SIGMA
            noise = self._sigma if params.noise is None else params.noise
            bearings, self._truth = world.scene(params, noise, scene)
        check_geometry(bearings, moving)
        self._bearings, self._frame = bearings, Frame.of(bearings.time, bearings.position)
        self._scans, self._rows = Scans.of(
            bearings.time,
            bearings.sensor,
            bearings.position,
            bearings.degrees,
            frame=self._frame,
            moving=moving,
        )
        self._shares = share_out(self._scans, params, shares)
        self.names = [f"{self.prefix}{index + 1}" for index in range(len(self._shares))]
        self._processor = PROCESSORS.get(params.method, agent.Processor)
        if params.method == "seeded":
            calibrate = params.calibrate and bool(self.source_data)
            if calibrate and len(bearings.sensors) > MOST_SENSORS:
                calibrate = False
                self.notes.append(f"with over {MOST_SENSORS} sensors, none is calibrated")
            self._processor = SEEDERS[params.recombine, calibrate]
        elif params.targets is None:
            self._targets = int(np.median(np.diff(self._scans.starts)))
            self.notes.append(
                f"the median scan has {self._targets} bearings, so as many targets are sought"
            )

    def network(self) -> Mapping[str, Any]:
        return {"topology": "full"}

    def agent(self, name: str) -> Role:
        return Role(
            self._processor,
            scans=self._shares[self.names.index(name)].settings(),
            targets=self._targets,
            sigma=self._sigma,
            hops=self._hops if self.params.exchange else 0,
            steps=self.steps,
        )

    def world(self) -> World:
        """Processors are given their bearings once, as settings."""
        for step in itertools.count():
            yield {}, {"tracks": self._truth} if step == 0 and self._truth is not None else None

    def score(self, history: History) -> Mapping[str, float]:
        return self._findings(history).scores

    def result(self, history: History) -> Table:
        found = self._findings(history)
        keys, errors = ("x", "y", "vx", "vy"), found.standard_errors.T
        return {
            "target": np.arange(len(found.tracks)) + 1,
            **dict(zip(keys, found.tracks.T, strict=True)),
            **{f"se_{key}": column for key, column in zip(keys, errors, strict=True)},
            "bearings": found.fit.hits,
        }

    def verdict(self, history: History) -> Sequence[str]:
        return in_words(self._findings(history))

    def figures(self, history: History) -> Iterable[tuple[str, "Figure"]]:
        from .figures import draw

        return draw(self._findings(history))

    def result_warnings(self, history: History) -> Sequence[str]:
        return doubts(self._findings(history))

    def result_tables(self, history: History) -> Mapping[str, Table]:
        found, bearings, back = self._findings(history), self._bearings, np.argsort(self._rows)
        fit = found.fit
        assignments = {
            "time": bearings.written or bearings.time,
            "sensor": np.array(bearings.sensors, object)[bearings.sensor],
            "x": bearings.position[:, 0],
            "y": bearings.position[:, 1],
            "bearing": bearings.degrees,
            "target": np.array(["", *range(1, len(fit.tracks) + 1)], object)[fit.owner[back] + 1],
            "residual": found.residuals[back],
        }
        return {"assignments": assignments} | (
            {"sensors": found.sensors.table()} if found.sensors else {}
        )

    @cached_property
    def _hops(self) -> int:
        """Across the network as it starts."""
        return hops(self.adjacency[:1], self.names) if len(self.names) > 1 else 0

    @per_history
    def _findings(self, history: History) -> Findings:
        answer = choose(history, self.names, self._scans, self.params)
        return Findings(
            params=self.params,
            own=bool(self.source_data),
            bearings=self._bearings,
            frame=self._frame,
            sigma=math.radians(self._sigma) if self._sigma else answer.searched_sigma,
            sigma_known=self.params.method == "seeded" or self._sigma is not None,
            sigma_learnt=self._sigma is None,
            progress=[
                Progress(n, history.series(n, "error"), history.series(n, "adopted"))
                for n in self.names
            ],
            truth=None if self._truth is None else self._frame.inward(self._truth),
            **answer._asdict(),
        )
