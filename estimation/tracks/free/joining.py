"""Lays the windows' estimates end to end. Each time is taken from the window nearest to it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .estimate import Estimate
from .layout import Layout
from .model import NONE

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


def join(layout: Layout, estimates: Mapping[int, Estimate]) -> Joined:
    scans = layout.scans
    times, moment = np.unique(scans.time, return_inverse=True)
    parts = {index: _part(layout, index, estimates[index], times) for index in sorted(estimates)}
    source, nearest = np.full(len(times), NONE), np.full(len(times), np.inf)
    for index, part in parts.items():
        away = np.abs(np.interp(times[part.times], layout.times(index), [-1, 0, 1]))
        closer = away < nearest[part.times]
        source[part.times[closer]], nearest[part.times[closer]] = index, away[closer]

    owner, residual = np.full(len(scans.angle), NONE), np.zeros(len(scans.angle))
    labels, used, breaks = np.empty(0, int), 0, list[int]()
    rows = [(labels, labels, np.empty((0, 2)), np.empty((0, 2)), np.empty((0, 2, 2)))]
    swaps, disputed = [np.empty((0, 3), int)], list[int]()
    for index, part in parts.items():
        found, mine = part.estimate, source[part.times] == index
        earlier, labels = labels, used + np.arange(len(part.alive))
        used += len(labels)
        if index - 1 in parts and mine.any():
            seam = int(part.times[mine][0])
            old, new, agreed = _match(parts[index - 1], part, seam)
            labels[new] = earlier[old]
            breaks += [] if agreed else [seam]
        track, at = np.nonzero(part.alive & mine)
        rows.append(
            (
                labels[track],
                part.times[at],
                found.position[track, at],
                found.velocity[track, at],
                found.covariance[track, at],
            )
        )
        swaps.append(
            np.column_stack([labels[found.swaps[:, :2]], part.times[found.swaps[:, 2]]])[
                mine[found.swaps[:, 2]]
            ]
        )
        disputed += labels[track[found.disputed[track]]].tolist()
        taken = source[moment[scans.scan[part.bearings]]] == index
        owner[part.bearings[taken]] = np.append(labels, NONE)[found.owner[taken]]
        residual[part.bearings[taken]] = found.residual[taken]

    label, time, position, velocity, covariance = map(np.concatenate, zip(*rows, strict=True))
    order = np.lexsort((time, label))
    label, time, position, velocity, covariance = (
        column[order] for column in (label, time, position, velocity, covariance)
    )
    target = _numbered(label, times[time], position, covariance)

    def target_of(labels: np.ndarray, moments: np.ndarray) -> np.ndarray:
        keys, wanted = label * len(times) + time, labels * len(times) + moments
        row = np.searchsorted(keys, wanted)
        return np.where(np.append(keys, NONE)[row] == wanted, np.append(target, NONE)[row], NONE)

    swapped, order = np.concatenate(swaps), np.lexsort((time, target))
    swapped[:, :2] = target_of(swapped[:, :2], swapped[:, 2:])
    return Joined(
        target=target[order],
        time=time[order],
        position=position[order],
        velocity=velocity[order] / layout.unit,
        covariance=covariance[order],
        owner=target_of(owner, moment[scans.scan]),
        residual=residual,
        disputed=np.unique(target[np.isin(label, disputed)]),
        swaps=swapped[(swapped != NONE).all(axis=1)],
        unsolved=source == NONE,
        breaks=breaks,
    )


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
    return np.asarray(np.sum(gap * np.linalg.solve(covariance, gap[..., None])[..., 0], axis=-1))


def _part(layout: Layout, index: int, found: Estimate, times: np.ndarray) -> _Part:
    held = layout.holds(index)
    own = np.unique(layout.scans.time[held])
    alive = (found.lives[:, :1] <= own) & (own <= found.lives[:, 1:])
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
        agreed &= bool(
            np.isin(np.flatnonzero(before.any(axis=1) & after.any(axis=1)), matched).all()
        )
    return old, new, agreed
