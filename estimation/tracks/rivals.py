"""What two solutions have in common, and the best of both.

A local minimum is wrong in a few tracks that have each other's bearings, and right in the rest.
Two searches seldom go wrong in the same place, so each can mend the other.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import connected_components

from .fitting import Fit
from .scans import Scans, wrap

SAME = 1.0  # sigmas; tracks whose bearings differ by less (RMS) are taken for one
CONFIRMED = 2  # fresh starts that must find a track, each by itself
SHARED = 0.1  # of a track's bearings, which tie it to a rival track that has them too


def matches(scans: Scans, mine: np.ndarray, theirs: np.ndarray, sigma: float) -> np.ndarray:
    """For each pair of tracks, whether they are the same."""
    others = scans.predict(theirs)
    squares = [
        np.mean((wrap(others - row) * scans.weight) ** 2, axis=1) for row in scans.predict(mine)
    ]
    return np.reshape(squares, (len(mine), len(theirs))) < (SAME * sigma) ** 2


def support(
    scans: Scans, tracks: np.ndarray, starts: Iterable[np.ndarray], sigma: float
) -> np.ndarray:
    """For each track, how many of these solutions have it."""
    found = np.zeros(len(tracks), int)
    for start in starts:
        found += matches(scans, tracks, start, sigma).any(axis=1)
    return found


def recombine(mine: Fit, theirs: Fit, same: np.ndarray, gate: float) -> np.ndarray | None:
    """My tracks, with each disputed group replaced by theirs if that fits its bearings better.

    None if there is no such group.
    """
    size = len(mine.tracks)
    shared = np.zeros((size + 1, len(theirs.tracks) + 1))
    np.add.at(shared, (mine.owner, theirs.owner), 1)
    disputed = ~np.concatenate([same.any(axis=1), same.any(axis=0)])
    tied = np.zeros((len(disputed), len(disputed)), bool)
    tied[:size, size:] = shared[:-1, :-1] > SHARED * np.minimum.outer(mine.hits, theirs.hits)
    group = connected_components(tied & np.outer(disputed, disputed), directed=False)[1]
    worth = [fit.hits * gate**2 - fit.squares for fit in (mine, theirs)]
    gain = np.bincount(group, disputed * np.concatenate([-worth[0], worth[1]]))
    even = np.bincount(group, np.where(np.arange(len(group)) < size, -1, 1)) == 0
    taken = (even & (gain > 0))[group]
    if not taken.any():
        return None
    return np.vstack([mine.tracks[~taken[:size]], theirs.tracks[taken[size:]]])
