"""The two refinements of `seeded`: `recombine` and `calibrate`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sensorswarm.agents.systems.tracks.agent import DOUBTFUL_TRIES, Seeder
from sensorswarm.estimation.tracks import calibration, causes, rivals, swinging
from sensorswarm.estimation.tracks.calibration import Calibration, Solution
from sensorswarm.estimation.tracks.fitting import Fit, assign, relax
from sensorswarm.estimation.tracks.quality import streaky
from sensorswarm.estimation.tracks.search import Search

CONFIRMED_TRIES, UNCONFIRMED_TRIES = 1, 4  # fruitless attempts on a solution that looks sound
MOST_STARTS = 16  # of all processors; after as many, only rebuilds are tried
DISPUTED = 0.75  # the share of rebuilds that go by support, and not by residuals
REGROWN = 1.4  # the growth of sigma after which far-off compasses are sought again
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
        return super().start(sigma)

    def patience(self) -> int:
        if not self._sound():
            return DOUBTFUL_TRIES
        unanimous = self._support().min() == len(self.starts) > rivals.CONFIRMED
        if unanimous and not self.learns_sigma:
            return 0
        return CONFIRMED_TRIES if self._confirmed() else UNCONFIRMED_TRIES

    def attempt(self) -> None:
        self.afresh = not self.afresh
        wanted = self.afresh and len(self.starts) < MOST_STARTS
        if self.first or (wanted and not (self._sound() and self._confirmed())):
            found = self.search.build(np.empty((0, 4)), self.rng)
            self.serial += 1
            self.starts[self.name, self.serial] = found.tracks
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

    def witnesses(self) -> dict[str, Any]:
        return {"starts": len(self.starts), "support": self._support()}

    def _combine(self, other: Fit) -> bool:
        search = self.search
        best, rival = sorted((self.fit, other), key=search.cost)
        changed = self._consider(best)
        same = rivals.matches(search.scans, best.tracks, rival.tracks, self.sigma)
        if (tracks := rivals.recombine(best, rival, same, search.gate)) is not None:
            changed |= self._consider(relax(search.scans, tracks, search.gate, most=6))
        return changed

    def _sound(self) -> bool:
        return super()._sound() and not streaky(self.search.scans, self.fit, self.sigma).any()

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
        self.swung_at = 0.0  # sigma, when I last looked for a compass that is far off
        self.settled = fit  # the last that I calibrated on
        return fit

    def work(self, iteration: int) -> bool:
        if not super().work(iteration):
            return False
        if self.fit is not self.settled:
            self.settled = self.fit
            self._take(calibration.calibrated(self._raw, self._solution))
        if self.sigma > REGROWN * self.swung_at:
            self.swung_at = self.sigma
            self._take(swinging.swung(self._raw, self._solution, self.rng))
        return True

    def offer(self) -> dict[str, Any]:
        return super().offer() | {"calibration": self.calibration._asdict()}

    def hear(self, name: str, said: Mapping[str, Any]) -> bool:
        theirs = Solution.of(self._raw, Calibration(**said["calibration"]), said["tracks"])
        return self._take(theirs) | super().hear(name, said)

    def conclude(self) -> dict[str, Any]:
        found = calibration.estimate(self.scans, self.calibration, self.fit.tracks, self.search)
        if fit := causes.mimicked(self._raw, self._solution, found):
            true = Calibration.none(len(found.bias))
            self.calibration, self.search, self.fit = Solution.of(self._raw, true, fit.tracks)
            found = calibration.estimate(self.scans, true, fit.tracks, self.search, held=True)
        witnesses, (_, scale, penalty) = self.witnesses(), self.calibration
        scans = Calibration(found.bias, scale).correct(self.scans)
        self.fit = assign(scans, found.tracks, self.search.gate)
        return witnesses | found._asdict() | {"scale": scale, "penalty": penalty}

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


class CalibratingRecombiner(Recombiner, Calibrator):
    """With both."""


SEEDERS = {  # by recombine and calibrate
    (False, False): Seeder,
    (True, False): Recombiner,
    (False, True): Calibrator,
    (True, True): CalibratingRecombiner,
}
