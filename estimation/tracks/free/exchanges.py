"""Rival solutions, in each of which two tracks have made one of the `trades`.

Relaxation cannot undo a ghost or a wrong turn at a crossing, as every single scan is assigned well.
A rival can. All trades are fitted roughly, and the best are relaxed, each pair by itself.
"""

from typing import NamedTuple

import numpy as np

from sensorswarm.estimation.tracks.scans import wrap

from .association import in_pairs
from .model import NONE, Model, Tracks
from .motion import GENTLE, ROUGH_LEVELS, sharpest
from .smoother import fit
from .trades import CLOSE, after_trades, trades

REFINED = 24  # trades that are fitted in full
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
    """The most promising exchanges, relaxed and scored."""
    padded = Tracks.together([tracks, Tracks.along(tracks.path[:1], model.window)])  # NONE is empty
    pairs, masks = trades(model, tracks, rng)
    before = padded.score[pairs].sum(axis=1)
    # With stiffer paths than an agile track has, all of its trades would seem hopeless.
    levels = sorted({*ROUGH_LEVELS, tracks.motion[:, 0].max(initial=ROUGH_LEVELS[-1])})
    traded = fit(model, after_trades(model, padded, pairs, masks), 2, levels)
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
