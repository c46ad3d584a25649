"""The two refinements of `seeded`: `recombine` and `calibrate`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sensorswarm.estimation.tracks import calibration, rivals, swinging
from sensorswarm.estimation.tracks.calibration import Calibration, Solution
from sensorswarm.estimation.tracks.fitting import Fit, assign, relax
from sensorswarm.estimation.tracks.search import Search

from .agent import DOUBTFUL_TRIES, Seeder

CONFIRMED_TRIES, UNCONFIRMED_TRIES = 1, 4  # fruitless attempts on a solution that looks sound
MOST_STARTS = 16  # of all processors; after as many, only rebuilds are tried
DISPUTED = 0.75  # the share of rebuilds that go by support, and not by residuals
JITTER = 0.5  # starts; added to the tracks' support, so that every rebuild takes others


class Recombiner(Seeder):
    """Processors that only adopt the best solution soon all sit in one local minimum.

    So every other attempt of mine is a fresh start, and I pass that on even if it is worse. From
    each, I take the groups of tracks that fit better than mine. My rebuilds take away the tracks
    that the fewest starts have found, and I rest early once two have found every track.
    """

    def start(self, sigma: float | None) -> Fit:
        self.starts: dict[tuple[str, int], np.ndarray] = {}  # by finder and serial number
        self.serial, self.afresh = 0, bool(self.rng.integers(2))
        self.fresh: np.ndarray | None = None  # this step's
        return super().start(sigma)

    def patience(self) -> int:
        if not self._sound():
            return DOUBTFUL_TRIES
        return CONFIRMED_TRIES if self._confirmed() else UNCONFIRMED_TRIES

    def attempt(self) -> None:
        self.afresh = not self.afresh
        wanted = self.afresh and len(self.starts) < MOST_STARTS
        if self.first or (wanted and not (self._sound() and self._confirmed())):
            found = self.search.build(np.empty((0, 4)), self.rng)
            self.serial += 1
            self.fresh = self.starts[self.name, self.serial] = found.tracks
        elif self.rng.random() < DISPUTED and np.ptp(support := self._support()):
            found = self.search.without(self.fit, self.rng.normal(support, JITTER), self.rng)
        else:
            found = self.search.rebuild(self.fit, self.rng)
        self._combine(found)

    def offer(self) -> dict[str, Any]:
        """My latest start is repeated, in case it was lost."""
        start = self.starts[self.name, self.serial]
        return super().offer() | {"start": start, "serial": self.serial}

    def hear(self, name: str, said: Mapping[str, Any]) -> bool:
        changed = super().hear(name, said)
        if (key := (name, said["serial"])) not in self.starts:
            self.starts[key] = said["start"]
            if not np.array_equal(said["start"], said["tracks"]):
                changed |= self.adopt(said["start"])
        return changed

    def adopt(self, tracks: np.ndarray) -> bool:
        return not np.array_equal(tracks, self.fit.tracks) and self._combine(
            self.search.fit(tracks)
        )

    def details(self) -> dict[str, Any]:
        fresh, self.fresh = self.fresh, None
        return super().details() | ({} if fresh is None else {"start": fresh})

    def _combine(self, other: Fit) -> bool:
        search = self.search
        best, rival = sorted((self.fit, other), key=search.cost)
        changed = self._consider(best)
        same = rivals.matches(search.scans, best.tracks, rival.tracks, self.sigma)
        if (tracks := rivals.recombine(best, rival, same, search.gate)) is not None:
            changed |= self._consider(relax(search.scans, tracks, search.gate, most=6))
        return changed

    def _support(self) -> np.ndarray:
        return rivals.support(self.search.scans, self.fit.tracks, self.starts.values(), self.sigma)

    def _confirmed(self) -> bool:
        return bool(np.all(self._support() >= rivals.CONFIRMED))


class Calibrator(Seeder):
    """My solution also holds each sensor's bias and noise, and I search the corrected bearings."""

    def start(self, sigma: float | None) -> Fit:
        fit = super().start(sigma)
        self.sample, self.calibration = (
            self.search.scans,
            Calibration.none(self.scans.sensor.max() + 1),
        )
        self.swung = False
        self.settled = fit  # the last that I calibrated on
        self.answer: dict[str, Any] = {}
        return fit

    def attempt(self) -> None:
        super().attempt()
        if self.fit is not self.settled:
            self.settled = self.fit
            self._take(calibration.calibrated(self._raw, self._solution))
        if not self.swung:
            self.swung = True
            self._take(swinging.swung(self._raw, self._solution, self.rng))

    def offer(self) -> dict[str, Any]:
        return super().offer() | {"calibration": self.calibration._asdict()}

    def hear(self, name: str, said: Mapping[str, Any]) -> bool:
        theirs = Solution.of(self._raw, Calibration(**said["calibration"]), said["tracks"])
        return self._take(theirs) | super().hear(name, said)

    def polish(self) -> None:
        found = calibration.estimate(self.scans, self.calibration, self.fit.tracks, self.search)
        self.answer = found._asdict() | {"scale": self.calibration.scale}
        self.answer["penalty"] = self.calibration.penalty
        scans = self.calibration._replace(bias=found.bias).correct(self.scans)
        self.fit = assign(scans, found.tracks, self.search.gate)

    def details(self) -> dict[str, Any]:
        return super().details() | self.answer

    @property
    def _raw(self) -> Search:
        return replace(self.search, scans=self.sample)

    @property
    def _solution(self) -> Solution:
        return Solution(self.calibration, self.search, self.fit)

    def _take(self, solution: Solution) -> bool:
        if better := solution.cost < self._solution.cost - self._margin:
            self.calibration, self.search, self.fit = solution
            self.fruitless = 0
        return better


class CalibratingRecombiner(Calibrator, Recombiner):
    """With both."""


SEEDERS = {  # by recombine and calibrate
    (False, False): Seeder,
    (True, False): Recombiner,
    (False, True): Calibrator,
    (True, True): CalibratingRecombiner,
}
