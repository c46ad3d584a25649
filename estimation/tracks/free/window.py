"""A stretch of the bearings, and the knots at which paths are estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensorswarm.estimation.tracks.scans import TURN, Scans, wrap
from sensorswarm.estimation.tracks.search import SECTORS

MOST_DRIFTING = 8  # sensors; with more, no drift can pass for biases, and none is estimated
NARROWEST = 0.8  # radians: the least that a sensor is taken to see at once


@dataclass(frozen=True, eq=False)
class Window:
    scans: Scans
    knots: np.ndarray  # times; every scan lies between the first and the last
    sensors: int  # how many there are in the whole log
    duration: float  # of the whole log, which starts at time 0
    true_compasses: bool = False  # whether they are known to have no bias
    resting: bool = False  # whether all targets are taken to be fixed, and there throughout

    @cached_property
    def basis(self) -> np.ndarray:
        """Scans × knots: the weights that interpolate a path at the scans."""
        return interpolation(self.knots, self.scans.time)

    @cached_property
    def interval(self) -> np.ndarray:
        """For each scan, the knot before it."""
        return intervals(self.knots, self.scans.time)

    @cached_property
    def products(self) -> np.ndarray:
        """Scans × (2 knots − 1): each weight squared, and then each times the next."""
        return np.asarray(np.hstack([self.basis**2, self.basis[:, :-1] * self.basis[:, 1:]]))

    @cached_property
    def by_sensor(self) -> np.ndarray:
        """Scans × sensors: multiplying by it sums over each sensor's scans."""
        return np.asarray(np.eye(self.sensors)[self.scans.sensor])

    @cached_property
    def by_compass(self) -> np.ndarray:
        """Scans × the entries of `Sensors.bias`: how much of each a scan's bearings have."""
        if self.true_compasses or self.sensors > MOST_DRIFTING:
            return self.by_sensor
        elapsed = self.scans.time[:, None] / self.duration - 0.5
        return np.hstack([self.by_sensor, self.by_sensor * elapsed])

    @cached_property
    def velocities(self) -> np.ndarray:
        """Intervals × knots: gives a path's velocity in each interval."""
        return np.asarray(np.diff(np.eye(len(self.knots)), axis=0) / np.diff(self.knots)[:, None])

    @cached_property
    def spans(self) -> np.ndarray:
        """The time that belongs to each inner knot."""
        return np.asarray((self.knots[2:] - self.knots[:-2]) / 2)

    @cached_property
    def bends(self) -> np.ndarray:
        """Inner knots × knots: gives a path's changes of velocity."""
        return np.asarray(np.diff(self.velocities, axis=0))

    @cached_property
    def bend_products(self) -> np.ndarray:
        """3 × inner knots × knots: each entry of `bends` times itself, the next, and the next."""
        padded = np.pad(self.bends, ((0, 0), (0, 2)))
        return np.array([self.bends * padded[:, d : d + len(self.knots)] for d in range(3)])

    @cached_property
    def fields(self) -> np.ndarray:
        """The angle over which the bearings of one scan spread, for each sensor."""
        return np.asarray(np.minimum(self._swept, self._views[2]))

    @property
    def glimpsed(self) -> bool:
        """Whether most sensors see less than half of what they sweep at any one time."""
        present = np.unique(self.scans.sensor)
        return bool(np.median((self._views[2] / self._swept)[present]) < 0.5)

    @cached_property
    def _swept(self) -> np.ndarray:
        """The angle over which all of a sensor's bearings spread: exp of their entropy."""
        scans = self.scans
        sector = ((scans.angle / TURN + 0.5) * SECTORS).astype(int) % SECTORS
        counts = np.full((self.sensors, SECTORS), 1e-9)
        np.add.at(counts, (scans.sensor[scans.scan], sector), 1)
        shares = counts / counts.sum(axis=1, keepdims=True)
        return np.asarray(np.exp(-np.sum(shares * np.log(shares), axis=1)) * TURN / SECTORS)

    def in_view(self, predicted: np.ndarray) -> np.ndarray:
        """Whether a sensor can have been looking that way, given what else it saw in the scan.

        A camera that turns sees a part of the horizon. Its widest scans show how large a part.
        """
        middle, width, widest = self._views
        return np.asarray(np.abs(wrap(predicted - middle)) <= widest[self.scans.sensor] - width / 2)

    @cached_property
    def _views(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The middle and width of the arc that holds each scan, and each sensor's widest."""
        scans, starts = self.scans, self.scans.starts
        gaps = np.diff(scans.angle, prepend=0.0)  # before each bearing
        gaps[starts[:-1]] = scans.angle[starts[:-1]] + TURN - scans.angle[starts[1:] - 1]
        first = np.lexsort((gaps, scans.scan))[starts[1:] - 1]
        width, widest = TURN - gaps[first], np.full(self.sensors, NARROWEST)
        np.maximum.at(widest, scans.sensor, width + 1e-9)
        return scans.angle[first] + width / 2, width, widest

    def offsets(self, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """East and north from each scan's sensor to each path: paths × scans."""
        east, north = (paths[..., i] @ self.basis.T - self.scans.position[:, i] for i in (0, 1))
        return east, north

    def predict(self, paths: np.ndarray) -> np.ndarray:
        return np.asarray(np.arctan2(*self.offsets(paths)))


def intervals(knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(np.searchsorted(knots, times, "right") - 1, 0, len(knots) - 2))


def interpolation(knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Times × knots: linear interpolation, which goes straight on beyond the ends."""
    before, rows = intervals(knots, times), np.arange(len(times))
    share = (times - knots[before]) / (knots[before + 1] - knots[before])
    weights = np.zeros((len(times), len(knots)))
    weights[rows, before], weights[rows, before + 1] = 1 - share, share
    return weights
