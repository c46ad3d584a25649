"""Two solutions of one window, which are seldom wrong in the same tracks."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from sensorswarm.estimation.tracks.scans import wrap

from .association import settle
from .model import NONE, Model, Tracks

ENTANGLED = 0.2  # the share of a track's bearings that ties it to a track of the other solution
NEAR = 3.0  # sd of the noise, within which two tracks have the same bearing
TOGETHER = 0.8  # the share of a track's bearings along which another must run, to support it


def best_of(model: Model, one: Tracks, other: Tracks) -> Tracks:
    """The better, or better still: for each group of entangled tracks, the better version."""
    shared = np.zeros((one.size + 1, other.size + 1))
    np.add.at(shared, (one.owners(model.window), other.owners(model.window)), 1)
    ties = np.zeros((one.size + other.size,) * 2, bool)
    ties[: one.size, one.size :] = shared[:-1, :-1] > ENTANGLED * np.minimum.outer(
        one.hits, other.hits
    )
    groups, group = connected_components(ties, directed=False)
    mine, theirs = np.split(group, [one.size])
    swap = np.bincount(theirs, other.score, groups) > np.bincount(mine, one.score, groups)
    found = [one, other]
    if swap.any() and not swap.all():
        found.append(
            settle(model, Tracks.together([one.take(~swap[mine]), other.take(swap[theirs])]))
        )
    return max(found, key=lambda tracks: tracks.total)


def support(model: Model, tracks: Tracks, solutions: Sequence[Tracks]) -> np.ndarray:
    """For each track, how many of the solutions have one track along most of its bearings."""
    window, hit = model.window, tracks.seen != NONE
    predicted, found = window.predict(tracks.path)[:, None], np.zeros(tracks.size, int)
    for other in solutions:
        near = wrap(predicted - window.predict(other.path)) ** 2 < NEAR**2 * model.variance
        along = np.sum(near & other.alive(window) & hit[:, None], axis=2)
        found += along.max(axis=1, initial=0) >= TOGETHER * tracks.hits
    return found
