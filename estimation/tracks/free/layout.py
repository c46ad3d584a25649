"""Cuts a log into segments of time. A window is two, and shares one with each neighbour."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from sensorswarm.estimation.tracks.scans import Scans

from .window import Window

SEGMENT = 25  # scans by each sensor
SHORTEST = 6  # times in a segment; a shorter window cannot tell ghosts from targets
CROSSINGS = 4  # of the ground between them, that sensors which roam make in a segment
FEWEST_WINDOWS, MOST_WINDOWS = 3, 100
MOST_INTERVALS = 40  # between the knots of a segment
CLOSEST = 0.02  # segments; closer knots would make the equations ill-conditioned


class Layout(NamedTuple):
    scans: Scans  # with their times in segments from the first
    knots: np.ndarray
    bounds: np.ndarray  # the index of the knot at which each segment starts, and then the last
    unit: float  # the length of a typical segment, in the time of the scans that were given

    @classmethod
    def of(cls, scans: Scans, windows: int | None = None) -> Self:
        """There are fewer windows than were asked for if the scans have too few times."""
        times = np.unique(scans.time)
        rounds = len(scans.time) / len(np.unique(scans.sensor))
        natural = round(min(rounds / SEGMENT, _crossings(scans) / CROSSINGS)) - 1
        natural = min(max(natural, FEWEST_WINDOWS), MOST_WINDOWS)
        segments = max(2, min((windows or natural) + 1, len(times) // SHORTEST))
        intervals = min(
            math.ceil(rounds / segments), MOST_INTERVALS * max(1, (natural + 1) // segments)
        )
        starts = np.rint(np.linspace(0, len(times) - 1, segments + 1))
        unit = float(np.median(np.diff(times[starts.astype(int)]))) * segments / (natural + 1)
        elapsed = (times - times[0]) / unit
        parts = [
            _spaced(elapsed[np.rint(np.linspace(*ends, intervals + 1)).astype(int)])
            for ends in itertools.pairwise(starts)
        ]
        bounds = np.cumsum([0, *map(len, parts)])
        timed = replace(scans, time=(scans.time - times[0]) / unit)
        return cls(timed, np.concatenate([*parts, elapsed[-1:]]), bounds, unit)

    @property
    def windows(self) -> int:
        return len(self.bounds) - 2

    def times(self, index: int) -> np.ndarray:
        """The start, middle and end of a window."""
        return np.asarray(self.knots[self.bounds[index : index + 3]])

    def holds(self, index: int) -> np.ndarray:
        """Which scans a window has. One at its very end belongs to the next segment."""
        start, _, end = self.times(index)
        last = index == self.windows - 1
        return np.asarray((start <= self.scans.time) & ((self.scans.time < end) | last))

    def window(self, index: int) -> Window:
        knots = self.knots[self.bounds[index] : self.bounds[index + 2] + 1]
        scans = self.scans.of_scans(self.holds(index))
        return Window(scans, knots, int(self.scans.sensor.max()) + 1, float(self.knots[-1]))


def _crossings(scans: Scans) -> float:
    """How often a typical sensor travels the distance between the sensors; infinite if hardly once.

    Sensors that roam find a range by their own motion, so a window must hold enough of that.
    """
    times = np.linspace(scans.time[0], scans.time[-1], 200)
    routes = np.array(
        [
            [np.interp(times, scans.time[own], scans.position[own, axis]) for axis in (0, 1)]
            for own in (scans.sensor == sensor for sensor in np.unique(scans.sensor))
        ]
    )
    baseline = 2 * np.sqrt(routes.var(axis=0).sum(axis=0).mean()) if len(routes) > 1 else 2.0
    travel = np.median(np.linalg.norm(np.diff(routes), axis=1).sum(axis=1))
    roams = np.median(np.linalg.norm(np.ptp(routes, axis=2), axis=1)) > baseline > 0
    return float(travel / baseline) if roams else math.inf


def _spaced(knots: np.ndarray) -> np.ndarray:
    """A segment's knots without its last, and without those that crowd another."""
    kept = [knots[0]]
    for knot in knots[1:-1]:
        if min(knot - kept[-1], knots[-1] - knot) >= CLOSEST:
            kept.append(knot)
    return np.array(kept)
