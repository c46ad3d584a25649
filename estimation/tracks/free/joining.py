"""Lays the windows' estimates end to end. Each time is taken from the window nearest to it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .estimate import Estimate
from .layout import Layout
from .model import NONE, during

PAUSE = 1.0  # segments without any scan
SAME_PLACE = 25.0  # the squared Mahalanobis distance within which two windows may mean one target


class Joined(NamedTuple):
    """A row for each target and time of its life, by target and then by time."""

    target: np.ndarray  # numbered from 0, in the order in which they appear
    time: np.ndarray  # an index into the log's distinct times
    position: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    owner: np.ndarray  # by bearing: its target, or NONE
    residual: np.ndarray
    disputed: np.ndarray  # the targets that, in some window, no two searches found
    swaps: np.ndarray  # rows of two targets that may have changed places, and the time
    unsolved: np.ndarray  # by distinct time: whether no window that holds it has an estimate
    breaks: list[int]  # the times at which two windows meet that have different tracks


class _Part(NamedTuple):
    estimate: Estimate
    times: np.ndarray  # indices, as in `Joined`
    bearings: np.ndarray
    alive: np.ndarray  # tracks × times


class _Rows(NamedTuple):
    """As in `Joined`, with a label that one track keeps from window to window."""

    label: np.ndarray
    time: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    disputed: np.ndarray

    def take(self, order: np.ndarray) -> "_Rows":
        return _Rows(*(column[order] for column in self))


def join(layout: Layout, estimates: Mapping[int, Estimate]) -> Joined:
    scans = layout.scans
    times, moment = np.unique(scans.time, return_inverse=True)
    moment = moment[scans.scan]  # of each bearing
    parts = {index: _part(layout, index, estimates[index], times) for index in sorted(estimates)}
    source = _sources(layout, parts, times)
    labels, breaks = _labels(parts, source)

    owner, residual = np.full(len(moment), NONE), np.zeros(len(moment))
    none = np.empty(0, int)
    pieces = [_Rows(none, none, np.empty((0, 2)), np.empty((0, 2)), np.empty((0, 2, 2)), none > 0)]
    swaps = [np.empty((0, 3), int)]
    for index, (found, held, bearings, alive) in parts.items():
        mine, label = source[held] == index, labels[index]
        track, at = np.nonzero(alive & mine)
        x, v, P = found.position, found.velocity, found.covariance
        pieces.append(
            _Rows(
                label[track],
                held[at],
                x[track, at],
                v[track, at],
                P[track, at],
                found.disputed[track],
            )
        )
        own = found.swaps[mine[found.swaps[:, 2]]]
        swaps.append(np.column_stack([label[own[:, :2]], held[own[:, 2]]]))
        taken = source[moment[bearings]] == index
        owner[bearings[taken]] = np.append(label, NONE)[found.owner[taken]]
        residual[bearings[taken]] = found.residual[taken]

    rows = _Rows(*map(np.concatenate, zip(*pieces, strict=True)))
    rows = rows.take(np.lexsort((rows.time, rows.label)))
    target = _numbered(rows.label, times[rows.time], rows.position, rows.covariance)
    keys = rows.label * len(times) + rows.time

    def target_of(label: np.ndarray, time: np.ndarray) -> np.ndarray:
        wanted = label * len(times) + time
        row = np.searchsorted(keys, wanted)
        return np.where(np.append(keys, NONE)[row] == wanted, np.append(target, NONE)[row], NONE)

    swapped, order = np.concatenate(swaps), np.lexsort((rows.time, target))
    swapped[:, :2] = target_of(swapped[:, :2], swapped[:, 2:])
    return Joined(
        target=target[order],
        time=rows.time[order],
        position=rows.position[order],
        velocity=rows.velocity[order] / layout.unit,
        covariance=rows.covariance[order],
        owner=target_of(owner, moment),
        residual=residual,
        disputed=np.unique(target[rows.disputed]),
        swaps=swapped[(swapped != NONE).all(axis=1)],
        unsolved=source == NONE,
        breaks=breaks,
    )


def _sources(layout: Layout, parts: Mapping[int, _Part], times: np.ndarray) -> np.ndarray:
    """For each time, the window whose middle is nearest, or NONE."""
    source, nearest = np.full(len(times), NONE), np.full(len(times), np.inf)
    for index, part in parts.items():
        away = np.abs(np.interp(times[part.times], layout.times(index), [-1, 0, 1]))
        closer = away < nearest[part.times]
        source[part.times[closer]], nearest[part.times[closer]] = index, away[closer]
    return source


def _labels(
    parts: Mapping[int, _Part], source: np.ndarray
) -> tuple[dict[int, np.ndarray], list[int]]:
    """Each window's labels for its tracks, and the times at which two windows disagree."""
    labels, used, breaks = dict[int, np.ndarray](), 0, list[int]()
    for index, part in parts.items():
        labels[index] = used + np.arange(len(part.alive))
        used += len(part.alive)
        if index - 1 in parts and len(mine := np.flatnonzero(source == index)):
            old, new, agreed = _match(parts[index - 1], part, int(mine[0]))
            labels[index][new] = labels[index - 1][old]
            if not agreed:
                breaks.append(int(mine[0]))
    return labels, breaks


def _numbered(
    label: np.ndarray, time: np.ndarray, position: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Each row's target. Over a pause in the log, only one that has not moved stays the same."""
    moved = _distances(np.diff(position, axis=0), covariance[1:] + covariance[:-1]) > SAME_PLACE
    new = np.ones(len(label), bool)
    new[1:] = (np.diff(label) != 0) | ((np.diff(time) > PAUSE) & moved)
    numbers = np.argsort(np.lexsort((position[new, 0], time[new])))
    return np.asarray(numbers[np.cumsum(new) - 1])


def _distances(gap: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Squared Mahalanobis distances."""
    return np.asarray(np.einsum("...i,...ij,...j->...", gap, np.linalg.pinv(covariance), gap))


def _part(layout: Layout, index: int, found: Estimate, times: np.ndarray) -> _Part:
    held = layout.holds(index)
    own = np.unique(layout.scans.time[held])
    alive = during(found.lives, own)
    return _Part(found, np.searchsorted(times, own), np.flatnonzero(held[layout.scans.scan]), alive)


def _match(early: _Part, late: _Part, seam: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """The tracks of each that are one target, and whether that is all which cross the seam."""
    _, a, b = np.intersect1d(early.bearings, late.bearings, return_indices=True)
    shared = np.zeros((len(early.alive) + 1, len(late.alive) + 1))
    np.add.at(shared, (early.estimate.owner[a], late.estimate.owner[b]), 1)
    times, a, b = np.intersect1d(early.times, late.times, return_indices=True)
    both = early.alive[:, None, a] & late.alive[:, b]
    at = np.where(both, np.abs(times - seam), np.inf).argmin(axis=2)
    i, j = np.indices(at.shape)
    gap = early.estimate.position[i, a[at]] - late.estimate.position[j, b[at]]
    spread = early.estimate.covariance[i, a[at]] + late.estimate.covariance[j, b[at]]
    distance = _distances(gap, spread)
    shared = shared[:-1, :-1] * (both.any(axis=2) & (distance < SAME_PLACE))
    old, new = linear_sum_assignment(shared, maximize=True)
    old, new = old[shared[old, new] > 0], new[shared[old, new] > 0]
    agreed = True
    for part, matched in ((early, old), (late, new)):
        before, after = part.alive[:, part.times < seam - 1], part.alive[:, part.times > seam]
        crossing = np.flatnonzero(before.any(axis=1) & after.any(axis=1))
        agreed &= set(crossing) <= set(matched)
    return old, new, agreed
