"""One window's solution, as its processor revises it by what the neighbours say."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensorswarm.estimation.tracks.rivals import CONFIRMED

from . import search, sharing
from .association import settle
from .calibration import evidence
from .comparing import best_of, support
from .estimate import Estimate, estimate
from .exchanges import rivals
from .model import NONE, Sensors, Stubs, Tracks
from .sensors import Evidence
from .sharing import EARLY, LATE, Proposal
from .smoother import fit
from .window import Window

SAME = 0.9  # the share of a track's bearings that another must have, to be the same track
MOVED = 0.02  # sd of the noise: a smaller change of a sensor is not worth another fit
STUB_MOVED = 0.3  # the same for a stub, in its own sd
UPSET = 1.0  # sd of the noise: a larger change of a sensor calls for another search
AT_ODDS = 100.0  # the chi-square by which my bearings refuse a neighbour's biases
SEARCHED_SCANS = 1500  # of a window with more, a sample is solved
SEARCHES, REVISIONS = 8, 16  # at most; neighbours that cannot agree must stop


class Offer(NamedTuple):
    """All that a window has for the neighbour on one side."""

    proposal: Proposal
    stubs: Stubs
    sensors: Sensors  # as the proposal assumes them
    evidence: Evidence  # of this window and all beyond it


class Solver:
    def __init__(
        self, window: Window, middle: int, sigma: float, shared: bool, rng: np.random.Generator
    ) -> None:
        """`middle` is the knot between the window's segments, and `sigma` a guess at the noise.

        A search may end in a local minimum, so each segment needs a second opinion. If both are
        `shared` with neighbours, those give it, and I search on only if they disagree.
        """
        self.scans, self.middle, self.rng = window.scans, middle, rng
        if len(self.scans.time) > SEARCHED_SCANS:
            sample = rng.permutation(len(self.scans.time))[:SEARCHED_SCANS]
            window = replace(window, scans=self.scans.of_scans(sample))
        self.model, self.tracks, *_ = search.start(window, sigma, rng)
        self._starts: list[Tracks] = []
        if not shared:
            self.tracks, self._starts = search.persevere(self.model, self.tracks, rng)
        self.revisions = 0
        self.heard: dict[int, Offer] = {}
        self.adopted: tuple[int, ...] = ()  # the sides whose proposals won in the last revision
        self._tried: dict[int, Tracks] = {}  # the last proposal from each side
        self._refused: dict[int, Sensors] = {}
        self._note()

    @property
    def trusted(self) -> dict[int, Offer]:
        """The offers whose biases my bearings allow. Any other would spoil my estimate of them."""
        own, mine = self._own, self.model.sensors.bias

        def misfit(bias: np.ndarray) -> float:
            return float(bias @ own.information @ bias - 2 * own.gradient @ bias) / own.persistence

        return {
            side: offer
            for side, offer in self.heard.items()
            if misfit(offer.sensors.bias) < misfit(mine) + AT_ODDS
        }

    def pooled(self, sides: tuple[int, ...] = (EARLY, LATE)) -> Evidence:
        """Mine and that from these sides. Half of a segment that I share is my neighbour's."""
        trusted = self.trusted
        total = self._own.scaled(1 - len(trusted) / 4)
        for side in sorted(trusted.keys() & sides):
            total = total.plus(trusted[side].evidence)
        return total

    def offer(self, side: int) -> Offer:
        beyond = self.pooled((1 - side,))
        return Offer(self._proposals[side], self._stubs[side], self.model.sensors, beyond)

    @property
    def outdated(self) -> bool:
        """Whether what I have heard since my last revision calls for another.

        Each revision asks for more, since neighbours can nudge each other for ever.
        """
        model, least = self.model, 1 + self.revisions
        return self.revisions < REVISIONS and (
            any(
                _moved(model.edges[side], offer.stubs) > least * STUB_MOVED
                for side, offer in self.trusted.items()
            )
            or _shift(model.sensors, self.pooled().sensors(model.sigma)) > least * MOVED
            or bool(self._challengers())
        )

    def revise(self) -> None:
        """Take in the stubs and the sensors, and try the neighbours' tracks."""
        self.revisions += 1
        self.adopted = ()
        for side in self._challengers():
            self._contest(side)
        before, trusted = self.model.sensors, self.trusted
        first_stubs = any(self.model.edges[side] is None for side in trusted)
        early, late = (trusted[side].stubs if side in trusted else None for side in (EARLY, LATE))
        sensors = self.pooled().sensors(self.model.sigma)
        self.model = replace(self.model, sensors=sensors, edges=(early, late))
        self.tracks = settle(self.model, self.tracks)
        if self.revisions <= SEARCHES:
            if _shift(before, sensors) > UPSET:
                self.tracks = search.improve(self.model, self.tracks, self.rng)
            elif first_stubs:  # they can decide a crossing that my bearings alone leave open
                self.tracks = search.exchanged(self.model, self.tracks, self.rng)
            self._try_proposals({side: offer.proposal for side, offer in trusted.items()})
        self._note()

    def estimate(self, final: bool) -> Estimate:
        """Only the `final` one is worth a search for rivals."""
        model, tracks = self.model, self.tracks
        others = rivals(model, tracks, self.rng) if final and tracks.size else None
        found = estimate(model, tracks, others, self.pooled(), self.scans)
        if others:  # a far better rival has turned up, too late for the neighbours to follow
            beaten = np.isin(np.arange(tracks.size), others.pairs[others.gain > search.GREATLY])
            found = found._replace(disputed=beaten)
        if not self._starts:  # the neighbours have the same tracks
            return found
        starts = [fit(model, start.unlinked(), 2) for start in self._starts]  # as biases move
        unconfirmed = support(model, tracks, starts) < CONFIRMED
        return found._replace(disputed=found.disputed | unconfirmed)

    def _challengers(self) -> list[int]:
        """The sides whose biases are at odds with mine, and have not yet lost against them."""
        return [
            side
            for side in sorted(self.heard.keys() - self.trusted.keys())
            if side not in self._refused
            or _shift(self._refused[side], self.heard[side].sensors) > UPSET
        ]

    def _contest(self, side: int) -> None:
        """Solve my window again with that neighbour's sensors and tracks, and keep the likelier."""
        offer = self.heard[side]
        model = replace(self.model, sensors=offer.sensors, edges=(None, None))
        start = sharing.proposed(model, self.middle, {side: offer.proposal})
        theirs = search.calibrated(model, search.improve(model, start, self.rng))
        self._refused[side] = offer.sensors
        if theirs.likelihood > search.calibrated(self.model, self.tracks).likelihood:
            self.model, self.tracks, self._own, _ = theirs
            self.adopted = (side,)

    def _try_proposals(self, offers: dict[int, Proposal]) -> None:
        model = self.model
        theirs = {
            side: sharing.proposed(model, self.middle, {side: offers[side]}) for side in offers
        }
        news = [
            side
            for side in sorted(offers)
            if not self._agree(side, theirs[side], self.tracks)
            and not (side in self._tried and self._agree(side, theirs[side], self._tried[side]))
        ]
        self._tried |= theirs
        if not news:
            return
        starts: dict[tuple[int, ...], Tracks] = {(side,): theirs[side] for side in news}
        if len(offers) == 2:
            starts[EARLY, LATE] = sharing.proposed(model, self.middle, offers)
        self.tracks = search.improve(model, self.tracks, self.rng)
        if not self._starts:
            self.tracks, self._starts = search.persevere(model, self.tracks, self.rng)
        for sides, start in starts.items():
            found = search.improve(model, settle(model, start), self.rng)
            self._starts.append(found)
            if abs(found.total - self.tracks.total) > search.BETTER:
                found = best_of(model, found, self.tracks)
            # In a tie the neighbours' tracks win, so that the paths join without a jump.
            agreeing = all(self._agree(side, theirs[side], found) for side in sides)
            if found.total > self.tracks.total + search.BETTER * (-1 if agreeing else 1):
                self.tracks, self.adopted = found, sides

    def _agree(self, side: int, one: Tracks, other: Tracks) -> bool:
        """Whether both have the same tracks in the segment on that side, but for a few bearings."""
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
    changes = np.abs([*(new.bias - old.bias).reshape(-1, len(new.noise)), new.noise - old.noise])
    return float(np.max(changes / np.minimum(old.noise, new.noise)))


def _moved(old: Stubs | None, new: Stubs) -> float:
    """The furthest that a stub has moved, in its own sd."""
    if old is None or len(old.gain) != len(new.gain):
        return np.inf
    moves = np.einsum("tij,tsi->tsj", old.root, new.mean - old.mean[:, None])
    return float(np.linalg.norm(moves, axis=2).min(axis=1, initial=np.inf).max(initial=0))
