"""The best path through a track's bearings, its covariance, and the track's score.

A target's acceleration is white noise, of a strength that each track chooses from a ladder by
marginal likelihood. The normal equations of a path are banded, so a whole batch of tracks is solved
as one banded system. The unknowns are ordered x₀, y₀, x₁, y₁, …, and a band holds A[j + d, j] at
[j, d].
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from .detection import detection_score
from .model import NONE, Model, Tracks

# √q, in resolutions. A resolution is the distance that the noise subtends at the target's range.
LEVELS = np.array([0.1, 0.1, 1, 3, 10, 30, 100, 300])
AT_REST, STRAIGHT, GENTLE = 0, 1, 3
SPEED = 0.3  # the prior sd of a velocity, in ranges a segment
RESTING_SPEED = 0.1  # the same for a target at rest, in resolutions a segment
STRIDE = 0.5  # of its range, is as far as a living target's path moves in one step
BANDS = 5
EDGE_UNKNOWNS = (slice(None, 4), slice(-4, None))
_ROWS, _COLUMNS = np.tril_indices(4)


class Linearised(NamedTuple):
    """Tracks' bearings and stubs as a quadratic in the step from their paths."""

    band: np.ndarray  # tracks × unknowns × BANDS
    gradient: np.ndarray  # tracks × unknowns
    value: np.ndarray  # the log-likelihood at no step
    jacobian: np.ndarray  # 2 × tracks × scans: of the bearing with respect to x and y
    residual: np.ndarray  # tracks × scans
    range: np.ndarray  # each track's typical distance from the sensors that see it
    middle: np.ndarray  # the interval in the middle of its bearings, where its prior is placed


class Posterior(NamedTuple):
    factor: np.ndarray  # of the information, as a band
    step: np.ndarray  # tracks × knots × 2
    evidence: np.ndarray  # the log-likelihood with the path integrated out

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance times `right`, which is tracks × unknowns × columns."""
        return _solve(self.factor, right)

    def covariance(self) -> np.ndarray:
        tracks, unknowns, _ = self.factor.shape
        return self.solve(np.broadcast_to(np.eye(unknowns), (tracks, unknowns, unknowns)))


def fit(model: Model, tracks: Tracks, steps: int = 1, levels=range(len(LEVELS))) -> Tracks:
    """Gauss-Newton steps with the bearings held. The last one also chooses the level, and scores."""
    if not tracks.size:
        return tracks
    for _ in range(steps - 1):
        linear = linearise(model, tracks)
        step = posterior(model, linear, tracks.path, tracks.level).step
        tracks = tracks._replace(path=tracks.path + _limited(step, linear))
    linear, each = linearise(model, tracks), np.arange(tracks.size)
    found = [posterior(model, linear, tracks.path, np.full(tracks.size, n)) for n in levels]
    evidence = np.array([one.evidence for one in found])
    level = evidence.argmax(axis=0)
    step = np.array([one.step for one in found])[level, each]
    score = evidence[level, each] - np.log(len(LEVELS)) + detection_score(model, tracks)
    score[(tracks.seen == NONE).all(axis=1)] = 0
    return tracks._replace(path=tracks.path + _limited(step, linear), level=np.array(levels)[level], score=score)


def linearise(model: Model, tracks: Tracks) -> Linearised:
    window, hit = model.window, tracks.seen != NONE
    size, knots = tracks.size, len(window.knots)
    east, north = window.offsets(tracks.path)
    squared = east**2 + north**2 + 1e-12
    J = np.array([north / squared, -east / squared])
    residual, weight = model.residuals(tracks.seen, np.arctan2(east, north)), hit / model.variance
    Jx, Jy = weight * J
    xx, xy, yy = np.array([Jx * J[0], Jx * J[1], Jy * J[1]]) @ window.products
    band = np.zeros((size, knots, 2, BANDS))
    band[:, :, 0, 0], band[:, :, 0, 1], band[:, :, 1, 0] = xx[:, :knots], xy[:, :knots], yy[:, :knots]
    band[:, :-1, 0, 2], band[:, :-1, 1, 2] = xx[:, knots:], yy[:, knots:]
    band[:, :-1, 0, 3] = band[:, :-1, 1, 1] = xy[:, knots:]
    gradient = np.stack([(Jx * residual) @ window.basis, (Jy * residual) @ window.basis], axis=-1)
    counted = hit + 1e-9  # a track without bearings takes all scans
    counted /= counted.sum(axis=1, keepdims=True)
    linear = Linearised(
        band=band.reshape(size, -1, BANDS),
        gradient=gradient.reshape(size, -1),
        value=hit @ model.peak - np.sum(weight * residual**2, axis=1) / 2,
        jacobian=J,
        residual=residual,
        range=np.sum(counted * np.sqrt(squared), axis=1),
        middle=np.rint(counted @ window.interval).astype(int),
    )
    _add_stubs(model, tracks, linear)
    return linear


def _add_stubs(model: Model, tracks: Tracks, linear: Linearised) -> None:
    flat = tracks.path.reshape(tracks.size, -1)
    for stubs, links, unknowns in zip(model.edges, tracks.links.T, EDGE_UNKNOWNS, strict=True):
        if stubs is None or not len(linked := np.flatnonzero(links != NONE)):
            continue
        mean, information, gain = (field[links[linked]] for field in (stubs.mean, stubs.information, stubs.gain))
        gap = mean - flat[linked, unknowns]
        pull = np.einsum("tij,tj->ti", information, gap)
        corner = linear.band[:, unknowns]
        corner[linked[:, None], _COLUMNS, _ROWS - _COLUMNS] += information[:, _ROWS, _COLUMNS]
        linear.gradient[linked, unknowns] += pull
        linear.value[linked] += gain - np.sum(gap * pull, axis=1) / 2


def posterior(model: Model, linear: Linearised, path: np.ndarray, level: np.ndarray) -> Posterior:
    """Adds the prior: a position anywhere within its range, a velocity, and the changes of it."""
    window, each, at = model.window, np.arange(len(path)), linear.middle
    resolution = model.sigma * linear.range
    q = (LEVELS[level] * resolution) ** 2
    speed = np.where(level == AT_REST, RESTING_SPEED * resolution, SPEED * linear.range)
    bending, moving = window.bends.T @ window.bends, window.velocities[at] / speed[:, None]

    prior = np.zeros((*path.shape[:2], BANDS))
    for d in range(3):
        prior[:, : len(bending) - d, 2 * d] = np.diag(bending, d) / q[:, None]
    prior[..., 0] += moving**2
    prior[:, :-1, 2] += moving[:, :-1] * moving[:, 1:]
    prior[each, at, 0] += 1 / linear.range**2
    bends, velocity = window.bends @ path, moving[:, None] @ path
    pull = window.bends.T @ bends / q[:, None, None] + moving[..., None] * velocity
    gradient = linear.gradient - pull.reshape(len(path), -1)

    factor = _factorise(linear.band + prior.repeat(2, axis=1))
    step = _solve(factor, gradient[..., None])[..., 0]
    squares = np.sum(bends**2, axis=(1, 2)) / q + np.sum(velocity**2, axis=(1, 2))
    normaliser = 2 * np.log(linear.range * speed) + len(window.spans) * np.log(q)
    normaliser += np.log(window.spans).sum() + 2 * np.log(np.diff(window.knots)).sum()
    evidence = linear.value + (np.sum(gradient * step, axis=1) - squares) / 2 - normaliser
    return Posterior(factor, step.reshape(path.shape), evidence - np.log(factor[..., 0]).sum(axis=1))


def _limited(step: np.ndarray, linear: Linearised) -> np.ndarray:
    stride = np.hypot(*step[np.arange(len(step)), linear.middle].T)
    return np.asarray(step / np.maximum(1, stride / (STRIDE * linear.range))[:, None, None])


def _factorise(band: np.ndarray) -> np.ndarray:
    """Cholesky. A path through a sensor can be singular to rounding, and gets a heavier diagonal."""
    rows = band.reshape(-1, BANDS)
    for ridge in np.geomspace(1e-14, 1, 15):
        factor, failed = dpbtrf(rows.T, lower=1)
        if not failed:
            return np.asarray(factor.T.reshape(band.shape))
        diagonal = band[..., 0]
        diagonal += ridge * diagonal.max(axis=1, keepdims=True)
    raise np.linalg.LinAlgError("a path's normal equations are not finite")


def _solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    solved, _ = dpbtrs(factor.reshape(-1, BANDS).T, right.reshape(-1, right.shape[-1]), lower=1)
    return np.asarray(solved.reshape(right.shape))


def position_covariances(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Tracks × times × 2 × 2, at the times that the rows of `weights` interpolate."""
    tracks, knots = len(covariance), weights.shape[1]
    blocks, k = covariance.reshape(tracks, knots, 2, knots, 2), np.arange(knots)
    same, next_ = blocks[:, k, :, k], blocks[:, k[:-1], :, k[1:]]  # knots × tracks × 2 × 2
    both = np.tensordot(weights**2, same, 1)
    both += np.tensordot(weights[:, :-1] * weights[:, 1:], next_ + next_.swapaxes(2, 3), 1)
    return np.asarray(both.swapaxes(0, 1))


def bearing_variances(model: Model, linear: Linearised, covariance: np.ndarray) -> np.ndarray:
    """Tracks × scans: the variance of the predicted bearing."""
    P, (Jx, Jy) = position_covariances(covariance, model.window.basis), linear.jacobian
    variance = Jx**2 * P[..., 0, 0] + 2 * Jx * Jy * P[..., 0, 1] + Jy**2 * P[..., 1, 1]
    return np.asarray(np.maximum(variance, 0))
