"""The best path through a track's bearings, its covariance, and the track's score.

The unknowns are ordered x₀, y₀, x₁, y₁, …, which makes the normal equations banded.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import banded
from .detection import detection_score
from .model import NONE, Model, Tracks
from .motion import AT_REST, GENTLE, LEVELS, STRAIGHT, prior, sharpest, smooth

TURN_LEVELS = (STRAIGHT, GENTLE)  # at which a sharp turn is tried
USUAL_RANGE, LEAST_RANGE = 2.0, 0.1  # in spreads of the sensors; the log of a range has sd 1
FAR, MOST_STEPS = 0.1, 10  # the relative change of a range that calls for another step
STRIDE = 0.5  # of its range, is as far as a living target's path moves in one step
BANDS = banded.WIDTH + 1
EDGE_UNKNOWNS = (slice(None, 4), slice(-4, None))
_ROWS, _COLUMNS = np.tril_indices(4)


class Linearised(NamedTuple):
    """Tracks' bearings and stubs as a quadratic in the step from their paths."""

    path: np.ndarray
    band: np.ndarray  # tracks × unknowns × BANDS
    gradient: np.ndarray  # tracks × unknowns
    value: np.ndarray  # the log-likelihood at no step
    range: np.ndarray  # each track's typical distance from the sensors that see it
    middle: np.ndarray  # the interval in the middle of its bearings, where its prior is placed

    def take(self, chosen: np.ndarray) -> "Linearised":
        return Linearised(*(field[chosen] for field in self))


class Posterior(NamedTuple):
    factor: np.ndarray  # of the information, as a band
    step: np.ndarray  # tracks × knots × 2
    evidence: np.ndarray  # the log-likelihood with the path integrated out

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance times `right`, which is tracks × unknowns × columns."""
        return banded.solve(self.factor, right)

    def corner(self, unknowns: slice) -> np.ndarray:
        """The covariance of these unknowns."""
        picked = np.eye(self.factor.shape[1])[:, unknowns]
        return self.solve(np.broadcast_to(picked, (len(self.step), *picked.shape)))[:, unknowns]

    def covariances(self, weights: np.ndarray) -> np.ndarray:
        """Tracks × times × 2 × 2: of the position, where the rows of `weights` interpolate it."""
        band = banded.inverse_band(self.factor)
        x, y = band[:, ::2], band[:, 1::2]
        at_knot = np.array([x[..., 0], x[..., 1], y[..., 0]])
        with_next = np.array([2 * x[..., 2], x[..., 3] + y[..., 1], 2 * y[..., 2]])[..., :-1]
        xx, xy, yy = at_knot @ (weights**2).T + with_next @ (weights[:, :-1] * weights[:, 1:]).T
        return np.stack([xx, xy, xy, yy], axis=2).reshape(*xx.shape, 2, 2)


def fit(
    model: Model, tracks: Tracks, steps: int = 1, levels: Sequence[int] = range(len(LEVELS))
) -> Tracks:
    """Gauss-Newton steps with the bearings held. The last also chooses the motion, and scores."""
    if not tracks.size:
        return tracks
    levels = [AT_REST] if model.window.resting else levels
    for _ in range(steps - 1):
        linear = linearise(model, tracks)
        tracks = tracks._replace(path=_moved(linear, posterior(model, linear, tracks.motion).step))
    linear, size = linearise(model, tracks), tracks.size
    motion, step, evidence = likeliest(model, linear, [smooth(level, size) for level in levels])
    if len(bent := np.flatnonzero(motion[:, 0] > STRAIGHT)):
        turn = sharpest(model.window, (linear.path + step)[bent])
        turns = [np.column_stack([np.full(len(bent), level), turn]) for level in TURN_LEVELS]
        turning, turned, gained = likeliest(model, linear.take(bent), turns)
        gained -= np.log(len(model.window.spans))  # for the choice of a knot
        better = gained > evidence[bent]
        rows = bent[better]
        motion[rows], step[rows], evidence[rows] = turning[better], turned[better], gained[better]
    score = evidence - np.log(len(LEVELS)) + detection_score(model, tracks)
    score = score.round(3)  # so that rounding errors break no tie, on any processor
    score[(tracks.hits == 0) & (tracks.links == NONE).any(axis=1)] = 0
    return tracks._replace(path=_moved(linear, step), motion=motion, score=score)


def converged(model: Model, tracks: Tracks) -> Tracks:
    """Fits until no path moves far. Only then does the linear model, and so the score, hold."""
    for _ in range(MOST_STEPS):
        before, tracks = tracks, fit(model, tracks)
        change = np.abs(np.log(_ranges(model, tracks) / _ranges(model, before)))
        if np.all(change * (tracks.seen != NONE) < FAR):
            break
    return tracks


def _ranges(model: Model, tracks: Tracks) -> np.ndarray:
    return np.asarray(np.hypot(*model.window.offsets(tracks.path)) + LEAST_RANGE)


def likeliest(
    model: Model, linear: Linearised, motions: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each track, the likeliest of these motions, with its step and evidence."""
    each, motion = np.arange(len(linear.path)), np.concatenate(motions)
    found = posterior(model, linear.take(np.tile(each, len(motions))), motion)
    best = found.evidence.reshape(len(motions), -1).argmax(axis=0) * len(each) + each
    return motion[best], found.step[best], found.evidence[best]


def linearise(model: Model, tracks: Tracks) -> Linearised:
    window, hit = model.window, tracks.seen != NONE
    size, knots = tracks.size, len(window.knots)
    east, north = window.offsets(tracks.path)
    J = _jacobian(east, north)
    residual, weight = model.residuals(tracks.seen, np.arctan2(east, north)), hit / model.variance
    Jx, Jy = weight * J
    xx, xy, yy = np.array([Jx * J[0], Jx * J[1], Jy * J[1]]) @ window.products
    band = np.zeros((size, knots, 2, BANDS))
    band[:, :, 0, 0], band[:, :, 0, 1], band[:, :, 1, 0] = (
        xx[:, :knots],
        xy[:, :knots],
        yy[:, :knots],
    )
    band[:, :-1, 0, 2], band[:, :-1, 1, 2] = xx[:, knots:], yy[:, knots:]
    band[:, :-1, 0, 3] = band[:, :-1, 1, 1] = xy[:, knots:]
    gradient = np.stack([(Jx * residual) @ window.basis, (Jy * residual) @ window.basis], axis=-1)
    counted = hit + 1e-9  # a track without bearings takes all scans
    counted /= counted.sum(axis=1, keepdims=True)
    linear = Linearised(
        path=tracks.path,
        band=band.reshape(size, -1, BANDS),
        gradient=gradient.reshape(size, -1),
        value=hit @ model.peak - np.sum(weight * residual**2, axis=1) / 2,
        range=np.maximum(np.sum(counted * np.hypot(east, north), axis=1), LEAST_RANGE),
        middle=np.rint(counted @ window.interval).astype(int),
    )
    _add_stubs(model, tracks, linear)
    # Nothing else holds a target that only one place sees, and it would sink onto that sensor.
    outward = np.array([np.sum(counted * east, axis=1), np.sum(counted * north, axis=1)]).T
    excess = np.log(linear.range / USUAL_RANGE)
    pull = -excess[:, None] * outward / (np.hypot(*outward.T) * linear.range + 1e-12)[:, None]
    linear.gradient.reshape(size, knots, 2)[np.arange(size), linear.middle] += pull
    linear.value[:] -= excess**2 / 2
    return linear


def _add_stubs(model: Model, tracks: Tracks, linear: Linearised) -> None:
    flat = tracks.path.reshape(tracks.size, -1)
    for stubs, links, unknowns in zip(model.edges, tracks.links.T, EDGE_UNKNOWNS, strict=True):
        if stubs is None or not len(linked := np.flatnonzero(links != NONE)):
            continue
        mean, information, gain = (
            field[links[linked]] for field in (stubs.mean, stubs.information, stubs.gain)
        )
        gap = mean - flat[linked, unknowns]
        pull = np.einsum("tij,tj->ti", information, gap)
        corner = linear.band[:, unknowns]
        corner[linked[:, None], _COLUMNS, _ROWS - _COLUMNS] += information[:, _ROWS, _COLUMNS]
        linear.gradient[linked, unknowns] += pull
        linear.value[linked] += gain - np.sum(gap * pull, axis=1) / 2


def posterior(model: Model, linear: Linearised, motion: np.ndarray) -> Posterior:
    known = prior(model.window, linear.path, motion, model.sigma, linear.range, linear.middle)
    band = linear.band.copy()
    for below, diagonal in enumerate(known.diagonals):
        band[:, ::2, 2 * below] += diagonal
        band[:, 1::2, 2 * below] += diagonal
    factor = banded.factorise(band)
    gradient = linear.gradient + known.gradient.reshape(len(motion), -1)
    step = banded.solve(factor, gradient[..., None])[..., 0]
    evidence = linear.value + known.value + np.sum(gradient * step, axis=1) / 2
    evidence -= np.log(factor[..., 0]).sum(axis=1)
    return Posterior(factor, step.reshape(linear.path.shape), evidence)


def smoothed(model: Model, tracks: Tracks) -> Posterior:
    """At the tracks' own motions."""
    return posterior(model, linearise(model, tracks), tracks.motion)


def jacobian(model: Model, path: np.ndarray) -> np.ndarray:
    """2 × tracks × scans: of each bearing with respect to the target's x and y."""
    return _jacobian(*model.window.offsets(path))


def _jacobian(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return np.asarray(np.array([north, -east]) / (east**2 + north**2 + 1e-12))


def _moved(linear: Linearised, step: np.ndarray) -> np.ndarray:
    stride = np.hypot(*step[np.arange(len(step)), linear.middle].T)
    shrink = np.maximum(1, stride / (STRIDE * linear.range))
    return np.asarray(linear.path + step / shrink[:, None, None])


def bearing_variances(model: Model, path: np.ndarray, own: Posterior) -> np.ndarray:
    """Tracks × scans: the variance of the predicted bearing."""
    P, (Jx, Jy) = own.covariances(model.window.basis), jacobian(model, path)
    variance = Jx**2 * P[..., 0, 0] + 2 * Jx * Jy * P[..., 0, 1] + Jy**2 * P[..., 1, 1]
    return np.asarray(np.maximum(variance, 0))


def coupling(model: Model, path: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Tracks × unknowns × biases: how `errors` (tracks × scans) pull on a path, if each bias or
    drift in turn weighs them.

    The covariance times this is how far they move it.
    """
    window, pulls = model.window, jacobian(model, path) * errors / model.variance
    each = [(pulls * mine) @ window.basis for mine in window.by_compass.T]  # 2 × tracks × knots
    return np.asarray(np.transpose(each, (2, 3, 1, 0)).reshape(len(path), -1, len(each)))
