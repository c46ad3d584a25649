"""Two solutions of one window, which are seldom wrong in the same tracks."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from .association import settle
from .model import Model, Tracks
from .smoother import linearise

ENTANGLED = 0.2  # the share of a track's bearings that ties it to a track of the other solution
NEAR = 4.0  # resolutions, within which two tracks are in the same place
TOGETHER = 0.8  # the share of a track's life for which another must be there, to support it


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
    """For each track, how many of the solutions have a track along most of it."""
    window, found = model.window, np.zeros(tracks.size, int)
    if not tracks.size:
        return found
    places, alive = window.basis @ tracks.path, tracks.alive(window)
    limit = NEAR * model.sigma * linearise(model, tracks.unlinked()).range[:, None, None]
    for other in solutions:
        gaps = np.linalg.norm(places[:, None] - window.basis @ other.path, axis=3)
        covered = np.any((gaps < limit) & other.alive(window), axis=1) & alive
        found += covered.sum(axis=1) >= TOGETHER * alive.sum(axis=1)
    return found
