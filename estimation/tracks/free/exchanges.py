"""Rival solutions in which two tracks trade bearings, become one, or in which one becomes two.

Relaxation cannot undo a ghost or a wrong turn at a crossing, as every single scan is assigned well.
A trade is a mask of the scans in which two tracks swap their bearings. To merge is to trade all of
one track away, and to split is to trade with an empty track.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sensorswarm.estimation.tracks.scans import wrap

from .association import in_pairs
from .model import NONE, Model, Tracks
from .motion import AGILE, GENTLE, NO_TURN, ROUGH_LEVELS, sharpest, smooth
from .smoother import fit

CLOSE = 3.0  # sd of the noise, within which a sensor may confuse two targets
BY_SENSOR = 32  # the most trades of single sensors' bearings, for one pair
SCREENED, REFINED = 600, 24  # trades that are fitted roughly, and then in full
SAME = 0.25  # variances of the noise, by which the bearings of two rivals may differ and be one
# A rival that scores so much less than the solution is not relaxed, and not bridged.
HOPELESS, UNLIKELY = 120.0, 40.0
BRIDGE = (0.15, 0.4)  # the least and most of the window's time that a bridge spans
ROUNDS = 3  # of relaxation for a rival, at most
GAIN = 0.1  # in score, for an exchange to be made
# A rival that scores less than this below the solution may be the truth. That is generous, since
# rivals are searched far less than the solution is.
PLAUSIBLE = 10.0


class Rivals(NamedTuple):
    pairs: np.ndarray  # rivals × 2: the tracks replaced; a split has one track and NONE
    tracks: Tracks  # two rows for each rival
    gain: np.ndarray


def exchange(model: Model, tracks: Tracks, rng: np.random.Generator) -> Tracks:
    """After the best exchanges that share no track, and no bearing."""
    if not tracks.size or model.window.resting:
        return tracks
    found, replaced, new = rivals(model, tracks, rng), set[int](), list[int]()
    taken = set[int]()
    for index in np.argsort(-found.gain, kind="stable"):
        pair = set(found.pairs[index].tolist()) - {NONE}
        bearings = set(found.tracks.seen[2 * index : 2 * index + 2].ravel().tolist()) - {NONE}
        if found.gain[index] > GAIN and replaced.isdisjoint(pair) and taken.isdisjoint(bearings):
            replaced |= pair
            taken |= bearings
            new.append(index)
    kept = np.array([index not in replaced for index in range(tracks.size)])
    return Tracks.together([tracks.take(kept), found.tracks.take(_rows(np.array(new, int)))])


def rivals(model: Model, tracks: Tracks, rng: np.random.Generator) -> Rivals:
    """The most promising exchanges that differ from the tracks and from each other, relaxed."""
    padded = Tracks.together([tracks, Tracks.along(tracks.path[:1], model.window)])  # NONE is empty
    pairs, masks = _trades(model, tracks, rng)
    before = padded.score[pairs].sum(axis=1)
    traded = fit(model, _traded(model, padded, pairs, masks), 2, ROUGH_LEVELS)
    best = _distinct(model, pairs, traded, _worth(traded) - before)
    pairs, before, traded = pairs[best], before[best], fit(model, traded.take(_rows(best)))
    owner = tracks.owners(model.window)
    allowed = (owner == NONE) | (owner == pairs[:, :1]) | (owner == pairs[:, 1:])
    traded = _relaxed(model, traded, allowed, before - PLAUSIBLE)
    bent = (traded.motion[:, 0] >= GENTLE) & (traded.score > 0)
    near = np.flatnonzero(bent.reshape(-1, 2).any(axis=1) & (_worth(traded) > before - UNLIKELY))
    if len(near):
        bridged = _bridged(model, traded.take(_rows(near)), rng)
        bridged = _relaxed(model, bridged, allowed[near], _worth(traded)[near])
        traded = _with_better(traded, near, bridged)
    return Rivals(pairs, traded, _worth(traded) - before)


def _relaxed(model: Model, traded: Tracks, allowed: np.ndarray, goal: np.ndarray) -> Tracks:
    """Each rival goes on while it gains fast enough to reach the worth that is its `goal`."""
    hopeful = np.arange(len(goal))
    for _ in range(ROUNDS):
        if not len(hopeful):
            break
        old = traded.take(_rows(hopeful))
        new = fit(model, old._replace(seen=in_pairs(model, old, allowed[hopeful])))
        traded, gain = _with_better(traded, hopeful, new), _worth(new) - _worth(old)
        hopeful = hopeful[(gain > GAIN) & (_worth(new) + ROUNDS * gain > goal[hopeful])]
    return traded


def _with_better(traded: Tracks, which: np.ndarray, others: Tracks) -> Tracks:
    """With the rivals `which` replaced by `others`, where those are worth more."""
    chosen = np.arange(traded.size // 2)
    better = np.flatnonzero(_worth(others) > _worth(traded)[which])
    chosen[which[better]] = len(chosen) + better
    return Tracks.together([traded, others]).take(_rows(chosen))


def _bridged(model: Model, traded: Tracks, rng: np.random.Generator) -> Tracks:
    """Without the bearings around each rival's sharpest bend, so that its paths cross straight.

    A few wrong bearings make a path agile, and an agile path holds on to them.
    """
    window, path = model.window, traded.path.reshape(-1, 2, *traded.path.shape[1:])
    agile = traded.motion[:, 0].reshape(-1, 2).argmax(axis=1)
    middle = window.knots[1 + sharpest(window, path[np.arange(len(path)), agile])]
    half = rng.uniform(*BRIDGE, len(path)) * np.ptp(window.knots) / 2
    gap = (np.abs(window.scans.time - middle[:, None]) < half[:, None]).repeat(2, axis=0)
    return fit(model, traded._replace(seen=np.where(gap, NONE, traded.seen)))


def _distinct(model: Model, pairs: np.ndarray, traded: Tracks, gain: np.ndarray) -> np.ndarray:
    """The best trades, without those that end in the same two tracks as a better one.

    Most trades change little. Their copies of the solution would crowd out its true rivals.
    """
    shape = len(pairs), 2, len(model.variance)
    bearing = model.window.predict(traded.path).reshape(shape)
    alive = traded.alive(model.window).reshape(shape)
    left, chosen = np.argsort(-gain, kind="stable")[: np.sum(gain > -HOPELESS)], list[int]()
    while len(left) and len(chosen) < REFINED:
        chosen.append(best := left[0])
        kin = left[(pairs[left] == pairs[best]).all(axis=1)]
        squares = wrap(bearing[kin, :, None] - bearing[best]) ** 2 / model.variance
        both, either = alive[kin, :, None] & alive[best], alive[kin, :, None] | alive[best]
        apart = np.where(both, np.minimum(squares, CLOSE**2), either * CLOSE**2).mean(axis=3)
        apart = np.minimum(apart[:, 0, 0] + apart[:, 1, 1], apart[:, 0, 1] + apart[:, 1, 0])
        left = left[~np.isin(left, kin[apart < SAME])]
    return np.array(chosen, int)


def _rows(chosen: np.ndarray) -> np.ndarray:
    return np.asarray((2 * chosen[:, None] + [0, 1]).ravel())


def _worth(traded: Tracks) -> np.ndarray:
    """Of each rival. A track that scores below 0 is left to the clutter."""
    return np.asarray(np.maximum(traded.score, 0).reshape(-1, 2).sum(axis=1))


def _trades(
    model: Model, tracks: Tracks, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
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


def _traded(model: Model, tracks: Tracks, pairs: np.ndarray, masks: np.ndarray) -> Tracks:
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
