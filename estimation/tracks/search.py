"""The moves of the `seeded` method, and the likelihood by which it chooses among solutions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .fitting import Fit, assign, relax
from .scans import TURN, Scans
from .seeding import seed
from .swaps import untangle

GATE = 4.0  # sd; a bearing further than this from every track is clutter
WIDEST_GATE = 0.7  # radians
MOST_TRACKS = 100
FEWEST_REBUILT, MOST_REBUILT = 2, 10
SEARCHED_SCANS = 2000  # of a longer log, an even sample is searched, and the answer polished on all
SECTORS = 24  # of a turn, in which clutter is taken to be even
LEAST_SIGMA = 1e-7  # radians; bearings without noise must not close the gate
MEDIAN_TO_SD = 1.4826


def searched(scans: Scans) -> np.ndarray:
    """The scans to search. They are the same for every processor, so that all agree."""
    return np.random.default_rng(0).permutation(len(scans.time))[:SEARCHED_SCANS]


@dataclass(frozen=True)
class Search:
    scans: Scans
    sigma: float  # radians
    count: int | None  # of targets, if it is known

    @property
    def gate(self) -> float:
        return min(GATE * self.sigma, WIDEST_GATE)

    def fit(self, tracks: np.ndarray) -> Fit:
        return assign(self.scans, tracks, self.gate)

    def cost(self, fit: Fit) -> float:
        """Minus the log-likelihood, at the fit's own rates of detection and clutter.

        Each track pays for its misses and for its unknowns, so one that only chance supports gains
        nothing, and solutions with different numbers of tracks can be compared.
        """
        scans, hits = len(self.scans.time), fit.hits
        if self.count not in (None, len(hits)):
            return math.inf
        clutter = len(fit.owner) - hits.sum()
        noise = fit.residual @ fit.residual / (2 * self.sigma**2)
        noise += hits.sum() * math.log(math.sqrt(TURN) * self.sigma)
        noise -= np.log(self.scans.weight)[self.scans.scan] @ (fit.owner >= 0)
        detection = -np.sum(_x_log(hits, scans) + _x_log(scans - hits, scans))
        false = clutter - _x_log(clutter, scans * self._field)
        unknowns = len(hits) * self.scans.unknowns * math.log(len(fit.owner))
        return float(noise + detection + false + unknowns)

    def build(self, kept: np.ndarray, rng: np.random.Generator) -> Fit:
        """Add tracks for the bearings that `kept` leaves free, and settle them all."""
        fit = self.fit(kept)
        for _ in range(MOST_TRACKS):
            wanted = self._wanted(fit)
            if not wanted:
                break
            new = seed(self.scans.only(fit.owner < 0), wanted, self.gate, rng)
            if not len(new):
                break
            before, fit = fit, self._relax(np.vstack([fit.tracks, new]))
            if self.count is None:
                fit = self._prune(fit)
                if len(fit.tracks) <= len(before.tracks):
                    break
        lacking = self.count - len(fit.tracks) if self.count else 0
        if lacking:  # false tracks hold the missing targets' bearings, so seed from all of them
            spare = np.vstack([seed(self.scans, lacking, self.gate, rng), np.ones((lacking, 4))])
            fit = self._relax(np.vstack([fit.tracks, spare[:lacking] * self._free]))
        while (tracks := untangle(self.scans, fit, self.gate, rng)) is not None:
            before, fit = fit, self._relax(tracks)
            if self.cost(fit) > self.cost(before) - 0.1:
                break
        return self._prune(fit) if self.count is None else fit

    def rebuild(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Take away some of the worst tracks, and build again."""
        hits = fit.hits
        if not len(hits):
            return self.build(fit.tracks, rng)
        worth = hits - fit.squares / self.gate**2 * 4  # a sound track's bearing counts ¾
        return self.without(
            fit, worth + rng.normal(size=len(hits)) * rng.uniform(0, 2) * np.std(worth), rng
        )

    def without(self, fit: Fit, worth: np.ndarray, rng: np.random.Generator) -> Fit:
        """Build again without some of the tracks of least worth."""
        order = np.argsort(worth)
        return self.build(fit.tracks[order[rng.integers(FEWEST_REBUILT, MOST_REBUILT + 1) :]], rng)

    def noise(self, fit: Fit) -> float:
        """Sigma, estimated from the better tracks. It grows slowly: a poor fit inflates it."""
        scales = [
            np.median(np.abs(fit.residual[fit.owner == track]))
            / math.sqrt(1 - self.scans.unknowns / hits)
            for track, hits in enumerate(fit.hits)
            if hits > 2 * self.scans.unknowns
        ]
        found = MEDIAN_TO_SD * float(np.quantile(scales, 0.4)) if scales else math.inf
        if len(fit.tracks) and not scales:  # too few bearings to tell
            return self.sigma
        return max(LEAST_SIGMA, min(found, 1.5 * self.sigma, WIDEST_GATE / 2))

    @property
    def _free(self) -> np.ndarray:
        return np.arange(4) < self.scans.unknowns

    @cached_property
    def _field(self) -> float:
        """The angle over which a sensor's bearings spread, as the exponential of their entropy."""
        sector = ((self.scans.angle / TURN + 0.5) * SECTORS).astype(int) % SECTORS
        sensor = self.scans.sensor[self.scans.scan]
        both, each = np.bincount(sensor * SECTORS + sector), np.bincount(sensor)
        entropy = (np.sum(_x_log(each, 1)) - np.sum(_x_log(both, 1))) / len(sensor)
        return math.exp(entropy) * TURN / SECTORS

    def _wanted(self, fit: Fit) -> int:
        if self.count is not None:
            return self.count - len(fit.tracks)
        free = np.bincount(self.scans.scan[fit.owner < 0], minlength=1)
        return min(max(4, int(np.quantile(free, 0.7))), MOST_TRACKS - len(fit.tracks))

    def _relax(self, tracks: np.ndarray) -> Fit:
        return relax(self.scans, tracks, self.gate, most=12)

    def _prune(self, fit: Fit) -> Fit:
        while len(fit.tracks):
            fewer = self._relax(np.delete(fit.tracks, fit.hits.argmin(), axis=0))
            if self.cost(fewer) > self.cost(fit):
                break
            fit = fewer
        return fit


def _x_log(x: np.ndarray | int, scale: float) -> np.ndarray:
    """x log(x / scale), which is 0 at 0."""
    return np.asarray(x * np.log(np.maximum(x, 1e-300) / scale))
