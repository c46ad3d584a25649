"""Targets' paths, and how well they match the true ones over time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

INSIDE = 5.991  # the squared Mahalanobis distance of a 95% ellipse
FOLLOWED = 0.8  # the share of a target's life for which one track must stay with it


class Paths(NamedTuple):
    """A row for each target and time, by target and then by time. Targets are numbered from 0."""

    time: np.ndarray
    target: np.ndarray
    position: np.ndarray
    velocity: np.ndarray | None = None
    covariance: np.ndarray | None = None  # rows × 2 × 2

    def rows(self) -> list[slice]:
        starts = np.searchsorted(self.target, np.arange(self.target.max(initial=-1) + 2)).tolist()
        return [slice(*pair) for pair in pairwise(starts)]

    def at(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Times × targets × columns of `values`, interpolated. NaN outside a target's life."""
        columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        found = np.empty((len(times), len(self.rows()), len(columns)))
        for target, rows in enumerate(self.rows()):
            for index, column in enumerate(columns[:, rows]):
                found[:, target, index] = np.interp(times, self.time[rows], column, np.nan, np.nan)
        return found


def straight_paths(
    tracks: np.ndarray, first: float, times: np.ndarray, covariances: np.ndarray | None = None
) -> Paths:
    """From rows of x, y, vx, vy at the time `first`."""
    H = np.kron(np.column_stack([np.ones(len(times)), times - first])[:, None], np.eye(2))
    spread = None if covariances is None else H @ covariances[:, None] @ H.swapaxes(1, 2)
    return Paths(
        time=np.tile(times, len(tracks)),
        target=np.arange(len(tracks)).repeat(len(times)),
        position=np.einsum("nij,tj->tni", H, tracks).reshape(-1, 2),
        velocity=tracks[:, 2:].repeat(len(times), axis=0),
        covariance=None if spread is None else spread.reshape(-1, 2, 2),
    )


class Match(NamedTuple):
    """Paths against the truth. The first four have an entry for each time."""

    time: np.ndarray
    localisation: np.ndarray  # the sum of squared distances of the paired targets
    missed: np.ndarray  # true targets with no track within the cutoff
    false: np.ndarray  # tracks with no target within it
    cutoff: float
    targets: int
    paired: int  # pairs, over all times
    inside: int  # those whose true position is in the track's 95% ellipse
    switches: int
    followed: int  # true targets that one track stays with for most of their lives

    @property
    def gospa(self) -> np.ndarray:
        unpaired = self.missed + self.false
        return np.asarray(np.sqrt(self.localisation + self.cutoff**2 / 2 * unpaired))


def match(paths: Paths, truth: Paths, times: np.ndarray, cutoff: float) -> Match:
    """GOSPA (Rahmathullah, García-Fernández and Svensson) with p = α = 2 at each time.

    Identity switches are counted as by Bernardin and Stiefelhagen: a target keeps its track while
    that stays within the cutoff, and it is a switch when it takes another.
    """
    assert paths.covariance is not None
    places, spreads = paths.at(times, paths.position), paths.at(times, paths.covariance)
    true = truth.at(times, truth.position)
    localisation, missed, false = np.zeros((3, len(times)))
    kept, together = np.full(true.shape[1], -1), np.zeros((true.shape[1], places.shape[1]))
    paired = inside = switches = 0
    for now in range(len(times)):
        targets, tracks = (np.flatnonzero(~np.isnan(p[now, :, 0])) for p in (true, places))
        gaps = true[now, targets, None] - places[now, tracks]
        squares = np.sum(gaps**2, axis=2)
        i, j = _pairs(squares, cutoff**2)
        localisation[now] = squares[i, j].sum()
        missed[now], false[now] = len(targets) - len(i), len(tracks) - len(j)
        P, gap = np.nan_to_num(spreads[now, tracks[j]]).reshape(-1, 2, 2), gaps[i, j]
        distances = np.einsum("ni,nij,nj->n", gap, np.linalg.pinv(P), gap)
        paired, inside = paired + len(i), inside + int(np.sum(distances <= INSIDE))

        stays = (kept[targets, None] == tracks) & (squares < cutoff**2)
        i, j = _pairs(np.where(stays, -(cutoff**2) * len(targets), squares), cutoff**2)
        switches += int(np.sum((kept[targets[i]] != tracks[j]) & (kept[targets[i]] >= 0)))
        kept[targets[i]] = tracks[j]
        together[targets[i], tracks[j]] += 1
    lives = np.sum(~np.isnan(true[..., 0]), axis=0)
    followed = (together.max(axis=1, initial=0) >= FOLLOWED * lives) & (lives > 0)
    return Match(
        time=times,
        localisation=localisation,
        missed=missed,
        false=false,
        cutoff=cutoff,
        targets=int(np.sum(lives > 0)),
        paired=paired,
        inside=inside,
        switches=switches,
        followed=int(followed.sum()),
    )


def _pairs(costs: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = linear_sum_assignment(np.minimum(costs, limit))
    near = costs[rows, columns] < limit
    return rows[near], columns[near]
