"""Gives each processor its share, and chooses among their answers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sensorswarm.agents.agent import Role
from sensorswarm.agents.history import History
from sensorswarm.agents.systems.tracks import agent
from sensorswarm.agents.systems.tracks.params import Params
from sensorswarm.agents.systems.tracks.scene import Scene
from sensorswarm.agents.tables import Table
from sensorswarm.estimation.tracks.calibration import MOST_SENSORS
from sensorswarm.estimation.tracks.paths import Paths, straight_paths

from .choice import choose
from .findings import Findings, Progress
from .seeders import SEEDERS
from .shares import share_out
from .wording import doubts, in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROCESSORS: dict[str, type[agent.Processor]] = {
    "anneal": agent.Annealer,
    "dynamic": agent.Wanderer,
}


class StraightMotion:
    topology = "full"

    def __init__(
        self,
        scene: Scene,
        params: Params,
        sigma: float | None,
        truth: np.ndarray | None,
        rng: np.random.Generator,
    ) -> None:
        """`sigma` is what the processors are told of the noise, and `truth` has straight tracks."""
        self._scene, self._params, self._sigma, self._truth = scene, params, sigma, truth
        self._shares, self._targets = share_out(scene.scans, params, rng), params.targets
        self.names: Sequence[str] = [f"p{index + 1}" for index in range(len(self._shares))]
        self.notes: list[str] = []
        self._processor = PROCESSORS.get(params.method, agent.Processor)
        if params.method == "seeded":
            calibrate = params.calibrate and scene.own
            if calibrate and len(scene.bearings.sensors) > MOST_SENSORS:
                calibrate = False
                self.notes.append(f"with over {MOST_SENSORS} sensors, none is calibrated")
            self._processor = SEEDERS[params.recombine, calibrate]
        elif params.targets is None:
            self._targets = int(np.median(np.diff(scene.scans.starts)))
            self.notes.append(
                f"the median scan has {self._targets} bearings, so as many targets are sought"
            )

    def role(self, index: int, hops: int, steps: int) -> Role:
        return Role(
            self._processor,
            scans=self._shares[index].settings(),
            targets=self._targets,
            sigma=self._sigma,
            hops=hops,
            steps=steps,
        )

    def outcome(self, history: History) -> "StraightOutcome":
        scene, params = self._scene, self._params
        answer = choose(history, self.names, scene.scans, params)
        found = Findings(
            params=params,
            scene=scene,
            sigma=math.radians(self._sigma) if self._sigma else answer.searched_sigma,
            sigma_known=params.method == "seeded" or self._sigma is not None,
            sigma_learnt=self._sigma is None,
            progress=[
                Progress(n, history.series(n, "error"), history.series(n, "adopted"))
                for n in self.names
            ],
            truth=None if self._truth is None else scene.frame.inward(self._truth),
            **answer._asdict(),
        )
        return StraightOutcome(found)


@dataclass(frozen=True)
class StraightOutcome:
    found: Findings

    @property
    def scores(self) -> Mapping[str, float]:
        return self.found.scores

    def paths(self, times: np.ndarray) -> Paths:
        found = self.found
        return straight_paths(found.tracks, found.scene.times[0], times, found.user_covariances)

    def result(self) -> Table:
        found, keys = self.found, ("x", "y", "vx", "vy")
        return {
            "target": np.arange(len(found.tracks)) + 1,
            **dict(zip(keys, found.tracks.T, strict=True)),
            **{f"se_{key}": se for key, se in zip(keys, found.standard_errors.T, strict=True)},
            "bearings": found.fit.hits,
        }

    def tables(self) -> Mapping[str, Table]:
        found = self.found
        tables = {"assignments": found.scene.assignments(found.fit.owner, found.residuals)}
        return tables | ({"sensors": found.sensors.table()} if found.sensors else {})

    def verdict(self) -> Sequence[str]:
        return in_words(self.found)

    def warnings(self) -> Sequence[str]:
        return doubts(self.found)

    def figures(self, truth: Paths | None) -> Iterator[tuple[str, "Figure"]]:
        from .figures import draw

        return draw(self.found, truth)
