"""The ways in which two tracks may trade bearings, become one, or in which one may become two.

A trade is a mask of the scans in which two tracks swap their bearings. To merge is to trade all of
one track away, and to split is to trade with an empty track.
"""

import itertools

import numpy as np

from sensorswarm.estimation.tracks.scans import wrap

from .model import NONE, Model, Tracks
from .motion import AGILE, GENTLE, NO_TURN, sharpest, smooth

CLOSE = 3.0  # sd of the noise, within which a sensor may confuse two targets
BY_SENSOR = 32  # the most trades of single sensors' bearings, for one pair
SCREENED = 600  # trades, at most


def trades(model: Model, tracks: Tracks, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pairs, and for each the scans in which the two swap their bearings."""
    window, time = model.window, model.window.scans.time
    predicted, alive = window.predict(tracks.path), tracks.alive(window)
    (first, last), hit = tracks.lives(window), tracks.seen != NONE
    places, found = window.basis @ tracks.path, []
    for i, j in itertools.combinations(range(tracks.size), 2):
        both = alive[i] & alive[j]
        apart = np.abs(wrap(predicted[i] - predicted[j])) / np.sqrt(model.variance)
        apart = np.where(both & (window.by_sensor.T > 0), apart, np.inf)  # sensors × scans
        crossing = np.where(apart.min(axis=1) < CLOSE, time[apart.argmin(axis=1)], np.inf)
        cuts = {*first[[i, j]], *np.nextafter(last[[i, j]], np.inf)}
        if np.isfinite(crossing).sum() >= 2:
            distance = np.where(both, np.hypot(*(places[i] - places[j]).T), np.inf)
            cuts |= {time[distance.argmin()], rng.choice(time[both]), *crossing}
        masks = [time >= cut for cut in sorted(cuts) if time[0] < cut <= time[-1]]
        if both.any():
            masks += list(both & _by_sensor(model, crossing, rng))
        if np.sum(hit[i] & hit[j]) < min(hit[i].sum(), hit[j].sum()) / 2:
            masks.append(~hit[i] & (hit[j] | ~alive[i]))
        found += [((i, j), mask) for mask in masks]
    found += [((i, NONE), time >= cut) for i, cut in _splits(model, tracks, rng)]
    found = [found[index] for index in rng.permutation(len(found))[:SCREENED]]
    pairs = np.array([pair for pair, _ in found], int).reshape(-1, 2)
    return pairs, np.array([mask for _, mask in found], bool).reshape(-1, len(time))


def _splits(model: Model, tracks: Tracks, rng: np.random.Generator) -> list[tuple[int, float]]:
    """Where one track may be two: at its longest run of misses, and where it bends."""
    window, found = model.window, []
    (first, last), knots = tracks.lives(window), sharpest(window, tracks.path)
    for i, (level, turn) in enumerate(tracks.motion):
        hits = np.flatnonzero(tracks.seen[i] != NONE)
        if np.diff(hits).max(initial=1) > window.sensors:
            found.append((i, window.scans.time[hits[1 + np.diff(hits).argmax()]]))
        if level > GENTLE or turn != NO_TURN:
            found += [(i, window.knots[knots[i] + 1]), (i, rng.uniform(first[i], last[i]))]
    return found


def _by_sensor(model: Model, crossing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each sensor swaps nothing or all, or what is before or after the two cross in its view."""
    scans = model.window.scans
    options = np.where(np.isfinite(crossing), 4, 2)
    choices = rng.integers(options, size=(4 * BY_SENSOR, len(options)))
    choices ^= choices[:, :1] & 1  # to swap the opposite scans gives the same two tracks
    choices = rng.permutation(np.unique(choices[choices.any(axis=1)], axis=0))[:BY_SENSOR]
    whole, after = choices[:, scans.sensor] & 1, choices[:, scans.sensor] >> 1
    return np.asarray(whole ^ (after & (scans.time > crossing[scans.sensor])), bool)


def after_trades(model: Model, tracks: Tracks, pairs: np.ndarray, masks: np.ndarray) -> Tracks:
    """A path and its stubs go with most of the bearings nearby."""
    mine, other = tracks.take(pairs.ravel()), tracks.take(pairs[:, ::-1].ravel())
    masks, basis = masks.repeat(2, axis=0), model.window.basis
    seen = np.where(masks, other.seen, mine.seen)
    votes = (np.where(masks, 1, -1) * (seen != NONE)) @ basis
    others = np.where(votes != 0, votes, votes.sum(axis=1, keepdims=True)) > 0
    at_edges = (np.where(masks, 1, -1) @ basis)[:, [0, -1]] > 0
    return Tracks(
        path=np.where(others[..., None], other.path, mine.path),
        seen=seen,
        links=np.where(at_edges, other.links, mine.links),
        motion=smooth(AGILE, len(seen)),
        score=mine.score,
    )
