"""One window's solution, as its processor revises it by what the neighbours say."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import search, sharing
from .association import reassign, relax
from .calibration import Evidence, evidence
from .model import NONE, Sensors, Stubs, Tracks
from .sharing import EARLY, LATE, Proposal
from .smoother import fit
from .window import Window

SAME = 0.9  # the share of a track's bearings that another must have, to be the same track
MOVED = 0.05  # sd: a smaller change of a stub or a sensor is not worth another fit
UPSET = 1.0  # sd: a larger change of a sensor calls for another search
REBUILDS = 2


class Offer(NamedTuple):
    """All that a window has for the neighbour on one side."""

    proposal: Proposal
    stubs: Stubs
    evidence: Evidence  # of this window and all beyond it


class Solver:
    def __init__(self, window: Window, middle: int, sigma: float, rng: np.random.Generator) -> None:
        """`middle` is the knot between the window's segments, and `sigma` a guess at the noise."""
        self.middle, self.sigma, self.rng = middle, sigma, rng
        self.model, self.tracks = search.start(window, sigma, rng)
        for _ in range(REBUILDS):
            self.tracks = search.rebuild(self.model, self.tracks, rng)
        self.heard: dict[int, Offer] = {}
        self.adopted: tuple[int, ...] = ()  # the sides whose proposals won in the last revision
        self._tried: dict[int, Tracks] = {}
        self._note()

    @property
    def pooled(self) -> Evidence:
        """Of all windows that I have heard of. Halved, as they hold most bearings twice."""
        total = self._own
        for offer in self.heard.values():
            total = total.plus(offer.evidence)
        return total.times(0.5 if self.heard else 1)

    def offer(self, side: int) -> Offer:
        beyond = self.heard.get(1 - side)
        total = self._own.plus(beyond.evidence) if beyond else self._own
        return Offer(self._proposals[side], self._stubs[side], total)

    @property
    def outdated(self) -> bool:
        """Whether what I have heard since my last revision calls for another."""
        return _shift(self.model.sensors, self.pooled.sensors(self.sigma)) > MOVED or any(
            _differ(self.model.edges[side], offer.stubs) for side, offer in self.heard.items()
        )

    def revise(self, searching: bool) -> None:
        """Take in the stubs and sensors. With `searching`, also try the neighbours' tracks."""
        before = self.model.sensors
        early, late = (self.heard[side].stubs if side in self.heard else None for side in (EARLY, LATE))
        self.model = replace(self.model, sensors=self.pooled.sensors(self.sigma), edges=(early, late))
        self.tracks, self.adopted = self._settled(self.tracks), ()
        if searching:
            if _shift(before, self.model.sensors) > UPSET:
                self.tracks = search.improve(self.model, self.tracks, self.rng)
            self._try_proposals()
        self._note()

    def _try_proposals(self) -> None:
        model, offers = self.model, {side: offer.proposal for side, offer in self.heard.items()}
        theirs = {side: sharing.proposed(model, self.middle, {side: offers[side]}) for side in offers}
        news = [
            side
            for side in offers
            if not self._agree(side, theirs[side], self.tracks)
            and not (side in self._tried and self._agree(side, theirs[side], self._tried[side]))
        ]
        self._tried |= theirs
        if not news:
            return
        self.tracks = search.improve(model, self.tracks, self.rng)
        for sides in [(side,) for side in news] + [(EARLY, LATE)] * (len(offers) == 2):
            start = sharing.proposed(model, self.middle, {side: offers[side] for side in sides})
            found = search.improve(model, self._settled(start), self.rng)
            if found.total > self.tracks.total + search.BETTER:
                self.tracks, self.adopted = found, sides

    def _settled(self, tracks: Tracks) -> Tracks:
        """Under the present model, whose stubs the old links do not name."""
        tracks = fit(self.model, tracks._replace(links=np.full_like(tracks.links, NONE)))
        return relax(self.model, fit(self.model, reassign(self.model, tracks))) if tracks.size else tracks

    def _agree(self, side: int, one: Tracks, other: Tracks) -> bool:
        """Whether both have the same tracks in the segment on that side."""
        window = self.model.window
        shared = (window.scans.time >= window.knots[self.middle]) == (side == LATE)
        a, b = one.seen[:, shared], other.seen[:, shared]
        common = np.sum((a[:, None] == b) & (b != NONE), axis=2)
        return all(
            np.all(common.max(axis=axis, initial=0) >= SAME * np.sum(seen != NONE, axis=1) - 2)
            for axis, seen in ((1, a), (0, b))
        )

    def _note(self) -> None:
        found = self.model, self.tracks, self.middle
        self._own = evidence(self.model, self.tracks)
        self._proposals = [sharing.proposal(*found, side) for side in (EARLY, LATE)]
        self._stubs = [sharing.stubs(*found, side) for side in (EARLY, LATE)]


def _shift(old: Sensors, new: Sensors) -> float:
    """The largest change of a bias or a noise, in sd of the noise."""
    return float(np.max(np.abs([new.bias - old.bias, new.noise - old.noise]) / np.minimum(old.noise, new.noise)))


def _differ(old: Stubs | None, new: Stubs) -> bool:
    if old is None or len(old.gain) != len(new.gain):
        return True
    moves = np.einsum("tij,tsi->tsj", old.root, new.mean - old.mean[:, None])
    return bool(np.any(np.linalg.norm(moves, axis=2).min(axis=1, initial=np.inf) > 10 * MOVED))
