"""The bearings of a run, in the forms that every motion needs, and the tables that repeat them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensorswarm.agents.tables import Table
from sensorswarm.estimation.tracks.paths import Paths
from sensorswarm.estimation.tracks.scans import Frame, Scans
from sensorswarm.readers.bearings import Bearings

CUTOFF = 0.1  # as a share of the sensors' spread


@dataclass(frozen=True)
class Scene:
    bearings: Bearings
    moving: bool  # whether the targets may move
    own: bool  # whether the bearings are the user's

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.bearings.time, self.bearings.position)

    @property
    def scans(self) -> Scans:
        return self._grouped[0]

    @cached_property
    def times(self) -> np.ndarray:
        """Each time of the input once, in order."""
        return np.unique(self.bearings.time)

    @cached_property
    def written(self) -> np.ndarray:
        """Those times as the input has them."""
        if not self.bearings.written:
            return self.times
        return np.array(self.bearings.written, object)[np.unique(self.bearings.time, True)[1]]

    def cutoff(self, given: float | None) -> float:
        """GOSPA's, in the unit of x and y."""
        return given or CUTOFF * self.frame.length

    def when(self, index: int) -> str:
        """One of `times`, for a sentence."""
        if self.bearings.written:
            return str(self.written[index])
        decimals = max(0, 2 - math.floor(math.log10(2 * self.frame.half_span)))
        return f"time {self.times[index]:.{decimals}f}"

    def assignments(self, owner: np.ndarray, residuals: np.ndarray) -> Table:
        """From each bearing's target and residual in degrees, in the order of `scans`."""
        bearings, back = self.bearings, np.argsort(self._grouped[1])
        return {
            "time": bearings.written or bearings.time,
            "sensor": np.array(bearings.sensors, object)[bearings.sensor],
            "x": bearings.position[:, 0],
            "y": bearings.position[:, 1],
            "bearing": bearings.degrees,
            "target": np.array(["", *range(1, owner.max() + 2)], object)[owner[back] + 1],
            "residual": np.where(owner < 0, np.nan, residuals)[back],
        }

    def path_table(self, paths: Paths) -> dict[str, np.ndarray]:
        assert paths.velocity is not None
        assert paths.covariance is not None
        se_x, se_y = np.sqrt(paths.covariance[:, [0, 1], [0, 1]].T)
        return {
            "time": self.written[np.searchsorted(self.times, paths.time)],
            "target": paths.target + 1,
            "x": paths.position[:, 0],
            "y": paths.position[:, 1],
            "se_x": se_x,
            "se_y": se_y,
            "correlation": paths.covariance[:, 0, 1] / (se_x * se_y),
            "vx": paths.velocity[:, 0],
            "vy": paths.velocity[:, 1],
        }

    @cached_property
    def _grouped(self) -> tuple[Scans, np.ndarray]:
        _, time, sensor, position, degrees, _ = self.bearings
        return Scans.of(time, sensor, position, degrees, self.frame, self.moving)
