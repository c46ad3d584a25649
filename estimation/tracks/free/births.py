"""New tracks from the free bearings: straight seeds in short spans of time, which then grow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensorswarm.estimation.tracks.scans import Scans
from sensorswarm.estimation.tracks.search import Search
from sensorswarm.estimation.tracks.seeding import straight_candidates

from .association import GATE, assign, forecast, forecast_along, nearest
from .model import NONE, Model, Tracks
from .motion import GENTLE, ROUGH_LEVELS, smooth
from .smoother import fit
from .window import Window

SPANS = 3  # of time, that are seeded in one call
SEED_SPAN, STRAIGHT_SPAN = (0.2, 0.7), (0.4, 1.0)  # the least and most, as shares of the window
FEWEST = 6  # bearings; a straight path has four unknowns
RESTING = 4  # targets that one call seeks, where all rest
GROWTH = 4  # rounds
SHARED = 0.3  # the share of a candidate's bearings that better ones may have taken


def births(model: Model, tracks: Tracks, rng: np.random.Generator) -> Tracks:
    """Tracks that share no bearing, with each other or with `tracks`."""
    free = tracks.owners(model.window) == NONE
    if free.sum() < FEWEST:
        return Tracks.none(model.window)
    if model.window.resting:
        rivals = _resting(model, free, rng)
    else:
        seeds = Tracks.together([_seeds(model, free, rng) for _ in range(SPANS)])
        rivals = _grown(model, seeds, free)
    return _best(model, fit(model, _distinct(rivals)))


def _resting(model: Model, free: np.ndarray, rng: np.random.Generator) -> Tracks:
    """Bearings from any times fix a target at rest, so no two sensors need see it at once."""
    window, whole = model.window, replace(_corrected(model, free), moving=False)
    places = straight_candidates(whole, RESTING, GATE * model.sigma / 2, rng)[:, None, :2]
    paths = places.repeat(len(window.knots), axis=1)
    lives = np.tile(window.knots[[0, -1]], (len(paths), 1))
    seen = nearest(model, forecast_along(model, paths, lives), free)
    return Tracks.along(paths, window)._replace(seen=seen)


def _grown(model: Model, rivals: Tracks, free: np.ndarray) -> Tracks:
    for _ in range(GROWTH):
        rivals = fit(model, _distinct(rivals), levels=ROUGH_LEVELS)
        if not rivals.size:
            return rivals
        may_turn = smooth(np.maximum(rivals.motion[:, 0], GENTLE), rivals.size)
        expected = forecast(model, rivals._replace(motion=may_turn))
        rivals = rivals._replace(seen=nearest(model, expected, free))
    return rivals


def tracks_along(model: Model, paths: np.ndarray, lives: np.ndarray) -> Tracks:
    """Tracks with the bearings that lie along these paths, from the first time to the last."""
    tracks = Tracks.along(paths, model.window)
    if not tracks.size:
        return tracks
    seen = assign(model, forecast_along(model, paths, lives), tracks.links)
    return fit(model, tracks._replace(seen=seen), 2)


def straight_start(model: Model, kept: Tracks, rng: np.random.Generator) -> Tracks:
    """`kept`, and what `seeded` finds among the other bearings in a random span of the window.

    Few paths are straight, so a ghost fits there far worse than among paths that may bend.
    """
    window, free = model.window, kept.owners(model.window) == NONE
    span = _span(model, free, 1 if window.resting else rng.uniform(*STRAIGHT_SPAN), rng)
    if span is None:
        return kept
    search = Search(replace(span.scans, moving=not window.resting), model.sigma, None)
    paths, lives = span.paths(search.build(np.empty((0, 4)), rng).tracks, window)
    lives = np.vstack([np.column_stack(kept.lives(window)), lives])
    return tracks_along(model, np.concatenate([kept.path, paths]), lives)


class _Span(NamedTuple):
    inside: np.ndarray  # which of the window's bearings it has
    scans: Scans  # those, with times from −1 to 1
    ends: np.ndarray

    def paths(self, lines: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Straight tracks as paths, and their lives."""
        times = (window.knots - self.ends.mean()) / (np.ptp(self.ends) / 2)
        paths = lines[:, None, :2] + lines[:, None, 2:] * times[:, None]
        return paths, np.tile(self.ends, (len(lines), 1))


def _span(model: Model, free: np.ndarray, share: float, rng: np.random.Generator) -> _Span | None:
    """The free bearings in that share of the window's time, around one of them."""
    if free.sum() < FEWEST:
        return None
    times = model.window.scans.time[model.window.scans.scan]
    length = share * np.ptp(model.window.knots)
    first = max(min(rng.choice(times[free]) - length / 2, times[free][-1] - length), times[free][0])
    inside = free & (first <= times) & (times <= first + length)
    if inside.sum() < FEWEST or not np.ptp(ends := times[inside][[0, -1]]):
        return None
    scans = _corrected(model, inside)
    return _Span(inside, replace(scans, time=np.interp(scans.time, ends, [-1, 1])), ends)


def _seeds(model: Model, free: np.ndarray, rng: np.random.Generator) -> Tracks:
    window = model.window
    if (span := _span(model, free, rng.uniform(*SEED_SPAN), rng)) is None:
        return Tracks.none(window)
    count = int(np.quantile(np.diff(span.scans.starts), 0.8))
    lines = straight_candidates(span.scans, count, GATE * model.sigma, rng)[: 4 * count + 4]
    paths, lives = span.paths(lines, window)
    seen = nearest(model, forecast_along(model, paths, lives), span.inside)
    return Tracks.along(paths, window)._replace(seen=seen)


def _corrected(model: Model, kept: np.ndarray) -> Scans:
    """Those bearings without their biases, and so in order again."""
    scans = model.window.scans.only(kept)
    angle = model.angle[kept]
    return replace(scans, angle=angle[np.lexsort((angle, scans.scan))])


def _distinct(rivals: Tracks) -> Tracks:
    """Without those that have too few bearings, or the same as an earlier one."""
    first = {row.tobytes(): index for index, row in reversed(list(enumerate(rivals.seen)))}
    rivals = rivals.take(np.array(sorted(first.values()), int))
    return rivals.take(rivals.hits >= FEWEST)


def _best(model: Model, rivals: Tracks) -> Tracks:
    """The best candidate, then the best that has mostly other bearings, and so on."""
    taken, chosen = np.zeros(len(model.angle), bool), []
    seen = rivals.seen.copy()
    for index in np.argsort(-rivals.score, kind="stable"):
        hit = seen[index] != NONE
        lost = hit & taken[seen[index]]
        if rivals.score[index] > 0 and lost.sum() <= SHARED * hit.sum():
            seen[index, lost] = NONE
            taken[seen[index, hit & ~lost]] = True
            chosen.append(index)
    born = fit(model, rivals._replace(seen=seen).take(np.array(chosen, int)))
    return born.take(born.score > 0)
