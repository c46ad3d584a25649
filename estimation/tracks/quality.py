"""How good tracks are: by their own residuals, and against a truth."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .fitting import Fit, jacobian
from .scans import Scans

SURPRISE = 4.0  # sd of the chi-square of a track's residuals
ROUGH = 1.3  # the ratio to sigma below which even many residuals are not held against a track
STEADY = 0.7  # the share of the scans in which a good track must be seen, for misses to stand out
PARTS = 4  # of the time, over each of which a sensor's residuals are summed
PATCHY = 0.75  # a track with less than this share of a good track's hits is doubtful


def steady(scans: Scans, fit: Fit) -> bool:
    """Whether targets are seen in most scans. Only then do a track's misses stand out."""
    return bool(len(fit.hits) and np.quantile(fit.hits, 0.75) > STEADY * len(scans.time))


def doubtful(scans: Scans, fit: Fit, sigma: float) -> np.ndarray:
    """Which tracks look like part of a local minimum.

    Their residuals are too large for the noise, or they miss scans while the others do not.
    """
    hits = fit.hits
    if not len(hits):
        return np.zeros(0, bool)
    freedom = np.maximum(hits - scans.unknowns, 1)
    excess = fit.squares / sigma**2 / freedom
    rough = excess > np.maximum(1 + SURPRISE * np.sqrt(2 / freedom), ROUGH**2)
    patchy = steady(scans, fit) & (hits < PATCHY * np.quantile(hits, 0.75))
    return np.asarray(rough | patchy | (hits <= scans.unknowns))


def streaky(scans: Scans, fit: Fit, sigma: float) -> np.ndarray:
    """Which tracks have residuals that keep to one side for long, while most others' do not.

    That shows a local minimum whose residuals are too small for `doubtful`.
    """
    if not steady(scans, fit):
        return np.zeros(len(fit.tracks), bool)
    owned = fit.owner >= 0
    scan, sensors = scans.scan[owned], scans.sensor.max() + 1
    part = np.minimum((scans.time[scan] + 1) / 2 * PARTS, PARTS - 1).astype(int)
    cell = (fit.owner[owned] * sensors + scans.sensor[scan]) * PARTS + part
    shape = len(fit.tracks), sensors * PARTS
    counts, sums = (
        np.bincount(cell, weights, math.prod(shape)).reshape(shape)
        for weights in (None, fit.residual[owned] / sigma)
    )
    cells = np.maximum(np.sum(counts > 0, axis=1), 1)
    excess = np.sum(sums**2 / np.maximum(counts, 1), axis=1) / cells
    usual = max(1, np.median(excess))
    return np.asarray((usual < ROUGH**2) & (excess > usual * (1 + SURPRISE * np.sqrt(2 / cells))))


def usual_noise(scans: Scans, fit: Fit) -> float:
    """The RMS residual of the better tracks. With heavy tails it is above the robust sigma."""
    judged = fit.hits > 2 * scans.unknowns
    variances = fit.squares[judged] / (fit.hits[judged] - scans.unknowns)
    return math.sqrt(np.quantile(variances, 0.4)) if judged.any() else 0.0


def covariances(scans: Scans, tracks: np.ndarray, hit: np.ndarray, sigma: float) -> np.ndarray:
    """σ²(JᵀJ)⁻¹ over the scans in `hit`; at the truth, the Cramér-Rao bound. NaN if singular."""
    J = jacobian(scans, *scans.offsets(tracks)) * (hit * scans.weight)[:, None]
    size = scans.unknowns
    P = np.zeros((len(tracks), 4, 4))
    for track, information in enumerate(J @ J.swapaxes(1, 2)):
        determined = np.linalg.matrix_rank(information, hermitian=True) == size
        P[track, :size, :size] = sigma**2 * np.linalg.inv(information) if determined else np.nan
    return P


def _over_time(scans: Scans) -> np.ndarray:
    """W with eᵀWe the mean squared distance, over the scans, for a difference e of tracks."""
    basis = np.column_stack([np.ones(len(scans.time)), scans.time])
    return np.kron(basis.T @ basis / len(basis), np.eye(2))


def spread(scans: Scans, P: np.ndarray) -> np.ndarray:
    """Each track's expected RMS position error."""
    return np.asarray(np.sqrt(np.abs(np.sum(P * _over_time(scans), axis=(1, 2)))))


class Comparison(NamedTuple):
    errors: np.ndarray  # RMS distance of each true target from its track; NaN without one
    gospa: float


def compare(scans: Scans, tracks: np.ndarray, truth: np.ndarray, cutoff: float) -> Comparison:
    """GOSPA (Rahmathullah, García-Fernández and Svensson) with p = α = 2, on RMS distances."""
    differences = truth[:, None] - tracks
    squares = np.abs(np.einsum("ijk,kl,ijl->ij", differences, _over_time(scans), differences))
    errors = np.full(len(truth), np.nan)
    rows, columns = linear_sum_assignment(np.sqrt(squares))
    errors[rows] = np.sqrt(squares[rows, columns])
    capped = np.minimum(squares, cutoff**2)
    unmatched = abs(len(truth) - len(tracks))
    return Comparison(
        errors, math.sqrt(capped[linear_sum_assignment(capped)].sum() + unmatched * cutoff**2 / 2)
    )
