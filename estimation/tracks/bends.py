"""What a track's target does if it need not keep one course, or exist throughout.

A path that may bend is grown from the track, along the bearings that no sound track holds. A turn
moves the bearings of all sensors as one path would. Lasting errors and wrong assignments also move
them in ways that no path can. So a bend counts by how far it outweighs that *discord*.
"""

from typing import NamedTuple

import numpy as np

from .scans import Scans

KNOTS = np.linspace(-1, 1, 17)[1:-1]  # the times at which a path may bend
ROUNDS = 20  # of growing a path
LEG, MOST_LEGS = 15, 10  # the fewest bearings on a leg of a weaving path, and the most legs
CUTS = 48  # places at which a life may begin or end
APART = 0.5  # the share of a sensor's own error that a path must leave, for it to count as discord


class Path(NamedTuple):
    """By scan, the bearings of one target as equations slope · position = value, in sigmas."""

    time: np.ndarray
    sensor: np.ndarray
    slope: np.ndarray
    value: np.ndarray
    seen: np.ndarray  # the mask of those scans


class Change(NamedTuple):
    """Sums of squares for each degree of freedom, which white noise makes about 1."""

    gain: float
    discord: float
    time: float


class Life(NamedTuple):
    start: float
    end: float
    evidence: float  # log-likelihood over that of a life without limits
    inside: float  # the share of the scans in which it is seen
    outside: float


def follow(
    scans: Scans, free: np.ndarray, track: np.ndarray, gate: float, sigma: float, speed: float
) -> Path:
    """Grow a path along the bearings of the mask `free`. It may bend by about `speed` at a knot."""
    left, kept = scans.only(free), np.unique(scans.scan[free])
    time = left.time[:, None]
    basis = np.hstack([time**0, time, speed * np.abs(time - KNOTS) / 2])
    prior = np.diag(np.repeat(np.r_[1e-6, 1e-6, np.ones(len(KNOTS))], 2))
    state = np.vstack([track.reshape(2, 2), np.zeros((len(KNOTS), 2))])
    for _ in range(ROUNDS):
        place = basis @ state
        east, north = (place - left.position).T
        residual = left.nearest(np.arctan2(east, north)[None])[1][0] * left.weight / sigma
        slope = np.column_stack([north, -east]) / (east**2 + north**2 + 1e-18)[:, None]
        slope *= left.weight[:, None] / sigma
        hit = np.abs(residual) < gate / sigma
        X = (basis[:, :, None] * slope[:, None]).reshape(len(time), -1)
        weighted = X.T * hit / (1 + (residual / 3) ** 2)
        gradient = weighted @ residual - prior @ state.ravel()
        state = state + np.linalg.lstsq(weighted @ X + prior, gradient, None)[0].reshape(-1, 2)
    seen = np.zeros(len(scans.time), bool)
    seen[kept[hit]] = True
    value = residual + np.sum(slope * place, axis=1)
    return Path(left.time[hit], left.sensor[hit], slope[hit], value[hit], seen)


def turn(path: Path) -> Change:
    """The one change of velocity that fits best."""
    straight = [path.time**0, path.time]
    knots = np.quantile(path.time, np.linspace(0.1, 0.9, 17))
    misfits = [_misfit(path, [*straight, np.abs(path.time - knot)]) for knot in knots]
    knot = knots[np.argmin(misfits)]
    return _change(path, straight, [np.abs(path.time - knot)], float(knot))


def weave(path: Path) -> Change:
    """Changes of velocity all along, as when a target circles or stops often. No one turn fits."""
    legs = np.clip(len(path.time) // LEG, 2, MOST_LEGS)
    knots = np.quantile(path.time, np.arange(1, legs) / legs)
    return _change(path, [path.time**0, path.time], [*np.abs(path.time - knots[:, None])], 0.0)


def movement(path: Path) -> Change:
    """A steady velocity, against rest."""
    return _change(path, [path.time**0], [path.time], 0.0)


def life(time: np.ndarray, seen: np.ndarray) -> Life:
    """The stretch of the scans whose rate of detection stands out most from that of the rest."""
    cuts = np.unique(np.linspace(0, len(seen), CUTS + 1).astype(int))
    first, last = (cuts[index] for index in np.triu_indices(len(cuts), 1))
    so_far = np.append(0, np.cumsum(seen))
    hits, scans = so_far[last] - so_far[first], last - first
    missed, rest = seen.sum() - hits, len(seen) - scans
    evidence = _binomial(hits, scans) + _binomial(missed, rest) - _binomial(seen.sum(), len(seen))
    best = np.argmax(np.where(hits * rest >= missed * scans, evidence, -1))
    return Life(
        start=float(time[first[best]]),
        end=float(time[last[best] - 1]),
        evidence=float(evidence[best]),
        inside=hits[best] / scans[best],
        outside=missed[best] / max(rest[best], 1),
    )


def _binomial(hits: np.ndarray, scans: np.ndarray | int) -> np.ndarray:
    """The log-likelihood at the best rate."""
    rate = np.clip(hits / np.maximum(scans, 1), 1e-12, 1 - 1e-12)
    return np.asarray(hits * np.log(rate) + (scans - hits) * np.log(1 - rate))


def _span(columns: np.ndarray, least: float = 1e-9) -> np.ndarray:
    """An orthonormal basis, without the directions whose singular value is below `least`."""
    U, values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(U[:, values > least])


def _paths(path: Path, shapes: list[np.ndarray]) -> np.ndarray:
    """A basis of the bearings of all paths whose x and y are sums of these functions of time."""
    X = np.hstack([path.slope * shape[:, None] for shape in shapes])
    return _span(X / np.abs(X).max())


def _misfit(path: Path, shapes: list[np.ndarray]) -> float:
    Q = _paths(path, shapes)
    return float(np.sum((path.value - Q @ (Q.T @ path.value)) ** 2))


def _change(path: Path, before: list[np.ndarray], added: list[np.ndarray], time: float) -> Change:
    shapes = [*before, *added]
    Q = _paths(path, shapes)
    left = path.value - Q @ (Q.T @ path.value)
    own = path.sensor[:, None] == np.unique(path.sensor)
    errors = _span(np.hstack([own * shape[:, None] for shape in shapes]))
    errors = _span(errors - Q @ (Q.T @ errors), APART)
    discord = np.sum((errors.T @ left) ** 2)
    white = max((left @ left - discord) / max(len(left) - Q.shape[1] - errors.shape[1], 1), 0.1)
    gain = (_misfit(path, before) - left @ left) / (2 * len(added))
    return Change(gain / white, discord / max(errors.shape[1], 1) / white, time)
