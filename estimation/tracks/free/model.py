"""What a window's solution is made of, and what it is judged by."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sensorswarm.estimation.tracks.scans import wrap

from .motion import GENTLE, smooth
from .window import Window

NONE = -1  # in place of a bearing or a stub


def during(lives: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Tracks × times: whether each is alive, given rows of its first and last time."""
    return np.asarray((lives[:, :1] <= times) & (times <= lives[:, 1:]))


class Sensors(NamedTuple):
    """Each has an entry for every sensor. Angles are in radians."""

    bias: np.ndarray  # and after those, each sensor's drift, where that is estimated
    noise: np.ndarray
    detection: np.ndarray  # the share of its scans in which it sees a target
    clutter: np.ndarray  # false bearings a scan and radian

    @property
    def possible(self) -> bool:
        positive = np.all(np.array([self.noise, self.detection, self.clutter]) > 0)
        return bool(positive and np.all(self.detection < 1))


class Stubs(NamedTuple):
    """Tracks that reach one edge of a window from outside, as the bearings out there place them.

    Each is a Gaussian over the x and y of the window's two outermost knots.
    """

    mean: np.ndarray  # stubs × 4
    root: np.ndarray  # stubs × 4 × 4: R, with RRᵀ the information
    gain: np.ndarray  # the score for continuing one exactly at its mean

    @property
    def information(self) -> np.ndarray:
        return np.asarray(self.root @ self.root.swapaxes(1, 2))


class Tracks(NamedTuple):
    """A solution, or a batch of rival candidates. Each field has a row for every track."""

    path: np.ndarray  # × knots × 2
    seen: np.ndarray  # × scans: the index of its bearing, or NONE
    links: np.ndarray  # × 2: the stub that it continues at the early and the late edge, or NONE
    motion: np.ndarray  # × 2: its level of manoeuvre, and the inner knot of its sharp turn
    score: np.ndarray

    @classmethod
    def along(cls, paths: np.ndarray, window: Window) -> Self:
        """Tracks that have no bearings yet."""
        size = len(paths)
        seen, links = np.full((size, len(window.scans.time)), NONE), np.full((size, 2), NONE)
        return cls(paths, seen, links, smooth(GENTLE, size), np.zeros(size))

    @classmethod
    def none(cls, window: Window) -> Self:
        return cls.along(np.empty((0, len(window.knots), 2)), window)

    @classmethod
    def together(cls, parts: Sequence["Tracks"]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.score)

    @property
    def total(self) -> float:
        return float(self.score.sum())

    @property
    def hits(self) -> np.ndarray:
        return np.asarray(np.sum(self.seen != NONE, axis=1))

    def take(self, chosen: np.ndarray | Sequence[int]) -> "Tracks":
        return Tracks(*(field[chosen] for field in self))

    def unlinked(self) -> "Tracks":
        return self._replace(links=np.full_like(self.links, NONE))

    def owners(self, window: Window) -> np.ndarray:
        """Each bearing's track, or NONE."""
        owner = np.full(len(window.scans.angle), NONE)
        track, scan = np.nonzero(self.seen != NONE)
        owner[self.seen[track, scan]] = track
        return owner

    def lives(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The first and last time of each. One that continues a stub lives up to that edge."""
        hit, time = self.seen != NONE, window.scans.time
        first = np.where(hit, time, np.inf).min(axis=1, initial=np.inf)
        last = np.where(hit, time, -np.inf).max(axis=1, initial=-np.inf)
        early, late = (self.links.T != NONE) | window.resting
        return np.where(early, window.knots[0], first), np.where(late, window.knots[-1], last)

    def alive(self, window: Window) -> np.ndarray:
        """Tracks × scans."""
        return during(np.column_stack(self.lives(window)), window.scans.time)

    def in_view(self, window: Window) -> np.ndarray:
        """Tracks × scans."""
        return np.asarray(window.in_view(window.predict(self.path)) | (self.seen != NONE))


@dataclass(frozen=True, eq=False)
class Model:
    window: Window
    sensors: Sensors
    edges: tuple[Stubs | None, Stubs | None] = (None, None)  # None: nothing is known of outside

    @cached_property
    def angle(self) -> np.ndarray:
        """Each bearing without its sensor's bias."""
        scans = self.window.scans
        return wrap(scans.angle - self.bias[scans.scan])

    @cached_property
    def bias(self) -> np.ndarray:
        """In each scan."""
        return np.asarray(self.window.by_compass @ self.sensors.bias)

    @cached_property
    def variance(self) -> np.ndarray:
        """Of the noise in each scan."""
        return np.asarray(self.sensors.noise[self.window.scans.sensor] ** 2)

    @cached_property
    def peak(self) -> np.ndarray:
        """For each scan, the log of a bearing's density right on its track over that of clutter."""
        clutter = self.sensors.clutter[self.window.scans.sensor]
        return np.asarray(-np.log(np.sqrt(2 * np.pi * self.variance) * clutter))

    @cached_property
    def sigma(self) -> float:
        """The noise of a typical scan."""
        return float(np.median(self.sensors.noise))

    def residuals(self, seen: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Tracks × scans, and 0 where a track has no bearing."""
        return np.asarray((seen != NONE) * wrap(self.angle[seen] - predicted))
