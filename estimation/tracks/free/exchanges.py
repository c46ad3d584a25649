"""Rival solutions in which two tracks trade bearings, become one, or in which one becomes two.

Relaxation cannot undo a ghost or a wrong turn at a crossing, as every single scan is assigned well.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..scans import wrap
from .model import NONE, Model, Tracks
from .smoother import GENTLE, fit, linearise, posterior

CLOSE = 3.0  # sd of the noise, within which a sensor may confuse two targets
MOST_TRADES = 32  # for one pair
SCREENED, REFINED = 600, 24  # trades that are fitted roughly, and then in full


class Rivals(NamedTuple):
    pairs: np.ndarray  # rivals × 2: the tracks replaced; a split has one track and NONE
    tracks: Tracks  # two rows for each rival
    gain: np.ndarray


def exchange(model: Model, tracks: Tracks, rng: np.random.Generator) -> Tracks | None:
    """After the best exchanges that share no track, or None if none gains."""
    found, replaced, new = rivals(model, tracks, rng), set[int](), list[int]()
    for index in np.argsort(-found.gain, kind="stable"):
        pair = set(found.pairs[index].tolist()) - {NONE}
        if found.gain[index] > 0.1 and replaced.isdisjoint(pair):
            replaced |= pair
            new += [2 * index, 2 * index + 1]
    if not new:
        return None
    kept = np.array([index not in replaced for index in range(tracks.size)])
    return Tracks.together([tracks.take(kept), found.tracks.take(new)])


def rivals(model: Model, tracks: Tracks, rng: np.random.Generator) -> Rivals:
    """The most promising exchanges, fitted and scored."""
    window = model.window
    padded = Tracks.together([tracks, Tracks.along(tracks.path[:1], window, GENTLE)])  # NONE is empty
    pairs, masks = _trades(model, tracks, rng)
    traded = _traded(model, padded, pairs, masks)
    before = padded.score[pairs].sum(axis=1)
    if len(pairs):
        traded = fit(model, traded, 2, levels=(1, 4))
        promise = np.maximum(traded.score, 0).reshape(-1, 2).sum(axis=1) - before
        best = np.argsort(-promise, kind="stable")[:REFINED]
        pairs, before = pairs[best], before[best]
        traded = traded.take((2 * best[:, None] + [0, 1]).ravel())
        shared = fit(model, _shared_out(model, traded))
        traded = fit(model, traded)
        better = np.maximum(shared.score, 0).reshape(-1, 2).sum(axis=1) > np.maximum(traded.score, 0).reshape(-1, 2).sum(axis=1)
        rows = np.arange(traded.size)
        traded = Tracks.together([traded, shared]).take(rows + traded.size * better.repeat(2))
    return Rivals(pairs, traded, np.maximum(traded.score, 0).reshape(-1, 2).sum(axis=1) - before)


def _trades(model: Model, tracks: Tracks, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pairs, and for each the scans in which the two swap their bearings."""
    window, scans = model.window, model.window.scans
    predicted, alive = window.predict(tracks.path), tracks.alive(window)
    first, last = tracks.lives(window)
    places = window.basis @ tracks.path
    pairs, masks = [], []
    sensors = np.unique(scans.sensor)
    own = scans.sensor == sensors[:, None]
    for i, j in itertools.combinations(range(tracks.size), 2):
        both = alive[i] & alive[j]
        apart = np.abs(wrap(predicted[i] - predicted[j])) / np.sqrt(model.variance)
        apart = np.where(both & own, apart, np.inf)
        crossing = scans.time[apart.argmin(axis=1)]
        close = apart.min(axis=1) < CLOSE
        cuts = {*first[[i, j]], *np.nextafter(last[[i, j]], np.inf)}
        found = []
        if both.any():
            choices = np.array(list(itertools.product(*[range(4 if c else 2) for c in close[:5]])))
            if len(sensors) > 5:
                choices = np.hstack([choices, rng.integers(2, size=(len(choices), len(sensors) - 5))])
            choices = rng.permutation(choices[choices[:, 0] % 2 == 0][1:])[:MOST_TRADES]
            index = np.searchsorted(sensors, scans.sensor)
            after = scans.time > crossing[index]
            found += list((choices[:, index] % 2 == 1) ^ ((choices[:, index] >= 2) & after) & both)
            if close.sum() >= 2:
                distance = np.where(both, np.hypot(*(places[i] - places[j]).T), np.inf)
                cuts |= {scans.time[distance.argmin()], rng.choice(scans.time[both]), *crossing[close]}
        found += [scans.time >= cut for cut in sorted(cuts) if scans.time[0] < cut <= scans.time[-1]]
        if not both.any() or np.sum((tracks.seen[i] != NONE) & (tracks.seen[j] != NONE)) < 0.5 * min(np.sum(tracks.seen[[i, j]] != NONE, axis=1)):
            found += [(tracks.seen[i] == NONE), (tracks.seen[j] != NONE)]
        pairs += [(i, j)] * len(found)
        masks += found
    for i in np.flatnonzero(tracks.level > GENTLE):
        cut = window.knots[1 + np.hypot(*(window.bends @ tracks.path[i]).T).argmax()]
        for c in (cut, rng.uniform(first[i], last[i])):
            pairs.append((i, NONE))
            masks.append(scans.time >= c)
    kept = rng.permutation(len(pairs))[:SCREENED]
    return np.array(pairs, int).reshape(-1, 2)[kept], np.array(masks, bool).reshape(-1, len(scans.time))[kept]


def _traded(model: Model, tracks: Tracks, pairs: np.ndarray, masks: np.ndarray) -> Tracks:
    """A path and its stubs go with most of the bearings nearby."""
    window = model.window
    mine, other = tracks.take(pairs.ravel()), tracks.take(pairs[:, ::-1].ravel())
    masks = masks.repeat(2, axis=0)
    swapped = masks @ window.basis > window.basis.sum(axis=0) / 2  # by knot
    seen = np.where(masks, other.seen, mine.seen)
    from_other = (masks & (seen != NONE)) @ window.basis
    from_mine = (~masks & (seen != NONE)) @ window.basis
    alone = from_other.sum(axis=1, keepdims=True) > from_mine.sum(axis=1, keepdims=True)
    use_other = np.where(from_other + from_mine > 0, from_other > from_mine, alone)
    return Tracks(
        path=np.where(use_other[..., None], other.path, mine.path),
        seen=seen,
        links=np.where(swapped[:, [0, -1]], other.links, mine.links),
        level=np.full(len(seen), GENTLE + 1),
        score=mine.score,
    )


def _shared_out(model: Model, traded: Tracks) -> Tracks:
    """In each scan in which both live, the two bearings go to the two tracks in the better way."""
    predicted, partner = model.window.predict(traded.path), np.arange(traded.size) ^ 1
    kept, crossed = (model.residuals(seen, predicted) ** 2 for seen in (traded.seen, traded.seen[partner]))
    alive = traded.alive(model.window)
    swap = (crossed + crossed[partner] < kept + kept[partner]) & alive & alive[partner]
    return traded._replace(seen=np.where(swap, traded.seen[partner], traded.seen))
