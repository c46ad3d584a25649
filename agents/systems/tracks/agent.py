"""A step is one iteration: work on my own bearings, tell the others, and adopt what fits better.

Convergence is found without a coordinator. `quiet` is 0 for a processor that has just changed
something, and else one more than the least that it heard. Once that exceeds the hops across the
network, nobody was busy. A lost message can only end the search early.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sensorswarm.agents.agent import Agent, Net, Output
from sensorswarm.estimation.tracks import fitting
from sensorswarm.estimation.tracks.fitting import Fit
from sensorswarm.estimation.tracks.quality import doubtful, steady
from sensorswarm.estimation.tracks.scans import Scans
from sensorswarm.estimation.tracks.search import Search, searched
from sensorswarm.estimation.tracks.seeding import guess

PROGRESS = 1e-4  # the share by which E must fall for an iteration to count
HOTTEST, COOLING = 200.0, 100  # deg², and the iterations from there to the noise's variance
WINDOWS = 150  # that `dynamic` tries at most
FOUND = 1.5  # E over the noise's variance, at which `dynamic` has seen enough
FIRST_SIGMA = 1.0  # degrees, where it is not given
# The residuals' scale over the stated sigma, below which it takes sigma's place: from fewer than
# MANY bearings, and from more, which give it more surely.
OVERSTATED, OVERSTATED_BY_MANY, MANY = 0.68, 0.85, 2000
LIKELIER = 0.1  # log-likelihood that a solution must gain, for every 200 bearings, to count
SOUND_TRIES, DOUBTFUL_TRIES = 2, 8  # fruitless rebuilds before a processor rests


class Processor(Agent):
    """Relaxation on my share, as in Yoshida and Mitani's cooperative search."""

    def __init__(
        self,
        scans: Mapping[str, Any],
        targets: int | None,
        sigma: float | None,
        hops: int,
        steps: int,
    ) -> None:
        """With `hops` = 0 I exchange nothing."""
        self.scans, self.targets, self.hops, self.steps = Scans(**scans), targets, hops, steps
        self.sigma, self.quiet = math.radians(sigma or FIRST_SIGMA), 0
        self.fit = self.start(sigma)

    async def step(self, reading: None, net: Net) -> Output:
        busy, source = self.work(net.step), self.name
        heard = await net.exchange({**self.offer(), "quiet": self.quiet}) if self.hops else {}
        for name, said in heard.items():
            if self.hear(name, said):
                busy, source = True, name
        self.quiet = 0 if busy else 1 + min([self.quiet, *(m["quiet"] for m in heard.values())])
        details = {}
        if self.quiet > self.hops or net.step == self.steps - 1:
            details = self.conclude()
            net.finish()
        return {
            "tracks": self.fit.tracks,
            "error": self.fit.error,
            "adopted": source,
            "converged": self.quiet > self.hops,
            "sigma": math.degrees(self.sigma),
            **details,
        }

    def start(self, sigma: float | None) -> Fit:
        return fitting.assign(self.scans, guess(self.scans, self.targets or 1, self.rng))

    def work(self, iteration: int) -> bool:
        """Returns whether there is more to do."""
        before, self.fit = self.fit, fitting.iterate(self.scans, self.fit)
        return _falls(self.fit.error, before.error)

    def offer(self) -> dict[str, Any]:
        """What I tell the others."""
        return {"tracks": self.fit.tracks}

    def hear(self, name: str, said: Mapping[str, Any]) -> bool:
        """Returns whether it changed my solution."""
        return self.adopt(said["tracks"])

    def adopt(self, tracks: np.ndarray) -> bool:
        theirs = fitting.assign(self.scans, tracks)
        if better := _falls(theirs.error, self.fit.error):
            self.fit = theirs
        return better

    def conclude(self) -> dict[str, Any]:
        """My last act. Returns more for the last output."""
        return {}


def _falls(error: float, before: float) -> bool:
    return error < (1 - PROGRESS) * before - 1e-14


class Annealer(Processor):
    """Ting and Iltis: the assignment is drawn at a falling temperature, and then relaxed."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.seen = self.fit.seen(self.scans)

    def work(self, iteration: int) -> bool:
        if iteration >= COOLING:
            return super().work(iteration)
        hottest = math.radians(1) ** 2 * HOTTEST
        temperature = hottest * (self.sigma**2 / hottest) ** (iteration / (COOLING - 1))
        tracks, self.seen = fitting.anneal(
            self.scans, self.fit.tracks, self.seen, temperature, self.rng
        )
        self.fit = fitting.assign(self.scans, tracks)
        return True


class Wanderer(Processor):
    """Dynamic selection. Under noise it never settles, so its best is kept and polished."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.tracks = self.fit.tracks

    def work(self, iteration: int) -> bool:
        window = self._window()
        self.tracks = fitting.iterate(window, fitting.assign(window, self.tracks)).tracks
        self.adopt(self.tracks)
        return iteration < WINDOWS - 1 and self.fit.error > FOUND * math.degrees(self.sigma) ** 2

    def conclude(self) -> dict[str, Any]:
        self.fit = fitting.relax(self.scans, self.fit.tracks)
        return {}

    def _window(self) -> Scans:
        """At least two sensors by two times, of any size and anywhere."""
        inside = np.ones(len(self.scans.time), bool)
        for keys in (self.scans.sensor, self.scans.time):
            values = np.unique(keys)
            size = self.rng.integers(min(2, len(values)), len(values) + 1)
            first = self.rng.integers(len(values) - size + 1)
            inside &= (values[first] <= keys) & (keys <= values[first + size - 1])
        return self.scans.of_scans(inside) if inside.any() else self.scans


class Seeder(Processor):
    """Each triangulates its own start, and then tries its own rebuilds of the best solution."""

    def start(self, sigma: float | None) -> Fit:
        sample = self.scans.of_scans(searched(self.scans))
        self.search, self.learns_sigma = Search(sample, self.sigma, self.targets), sigma is None
        self.fruitless = 0
        return self.search.fit(np.empty((0, 4)))

    def work(self, iteration: int) -> bool:
        self.first = not len(self.fit.tracks)
        if not self.first:
            self._learn_sigma()
        if self.fruitless >= self.patience():
            return False
        self.fruitless += 1
        self.attempt()
        return True

    def patience(self) -> int:
        """The fruitless attempts after which I rest."""
        return SOUND_TRIES if self._sound() else DOUBTFUL_TRIES

    def attempt(self) -> None:
        self._consider(self.search.rebuild(self.fit, self.rng))

    def adopt(self, tracks: np.ndarray) -> bool:
        theirs = self.search.fit(tracks)
        if self.first and abs(self.search.cost(theirs) - self.search.cost(self.fit)) < LIKELIER:
            self.fruitless += 1  # another start has led to the same place
        return self._consider(theirs)

    def conclude(self) -> dict[str, Any]:
        witnesses = self.witnesses()
        self.fit = fitting.relax(self.scans, self.fit.tracks, self.search.gate)
        return witnesses

    def witnesses(self) -> dict[str, Any]:
        """What else has found my tracks, for the last output."""
        return {}

    @property
    def _margin(self) -> float:
        return LIKELIER * max(1, len(self.fit.owner) / 200)

    def _sound(self) -> bool:
        scans = self.search.scans
        return steady(scans, self.fit) and not doubtful(scans, self.fit, self.sigma).any()

    def _consider(self, fit: Fit) -> bool:
        if better := self.search.cost(fit) < self.search.cost(self.fit) - self._margin:
            self.fit, self.fruitless = fit, 0
        return better

    def _learn_sigma(self) -> None:
        """A stated sigma is kept unless it is far too large, which would merge close targets."""
        sigma = self.search.noise(self.fit)
        share = OVERSTATED_BY_MANY if len(self.fit.owner) >= MANY else OVERSTATED
        if sigma < share * self.sigma:
            self.learns_sigma = True
        if self.learns_sigma and abs(math.log(sigma / self.sigma)) > 0.1:
            self.sigma, self.search, self.fruitless = sigma, replace(self.search, sigma=sigma), 0
            self.fit = fitting.relax(self.search.scans, self.fit.tracks, self.search.gate)
