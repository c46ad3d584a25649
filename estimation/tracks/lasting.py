"""The residuals as a linear mixed model, in which errors may last.

    r = J δ + bias + lasting + white

δ corrects the tracks. Each sensor has its own bias and white noise. A lasting error belongs to a
sensor, like a compass that drifts, or to a sensor and a target, like a reflection. Either is a sum
of Gauss-Markov processes with the time constants in `LASTING`. Their variances are found by
restricted maximum likelihood (REML), which allows for what δ and the biases have absorbed.

Lasting errors are taken to be constant in a *cell*: the bearings of one sensor and one target in
one bin of time. So only the cells' means are correlated, and the matrices stay small.
"""

import math
from typing import NamedTuple

import numpy as np

from .compass import FAR_OFF
from .fitting import Fit, jacobian
from .scans import Scans

# Whether all of a sensor's targets share it, and its time constant; the whole time is 2.
LASTING = ((False, 0.02), (False, 0.25), (False, math.inf), (True, 0.02), (True, 0.25))
MOST_BINS, FEWEST_BINS = 32, 4
MOST_CELLS, MOST_CELLS_IN_ALL = (
    300,
    6000,
)  # of one sensor and of all, unless that leaves too few bins
EVIDENT = 3.0  # log-likelihood that lasting errors must gain; white noise seldom gives as much
ROUNDS = 20  # of the variances' fixed-point iteration
MOST_SHARE = 4.0  # a lasting variance over the residuals'; tracks take up the rest
ALIKE = 4.0  # a sensor's noise is drawn towards the common one as if by this many bearings
LEAST_NOISE = 1e-6  # radians; with less, rounding swamps the biases' prior
LOOSE = 1e-6  # the information on a track that no bearing fixes


class Cells(NamedTuple):
    """One sensor's rows [J 1 r], as their means in each cell and their scatter about those."""

    columns: np.ndarray  # where they lie among those of all tracks, all biases and r
    sizes: np.ndarray
    means: np.ndarray
    scatter: np.ndarray
    kernels: np.ndarray  # the cells' correlations under each entry of LASTING


class Model(NamedTuple):
    normal: np.ndarray  # [X r]ᵀ V⁻¹ [X r], where X has the columns of the tracks, then the biases
    white: np.ndarray  # each sensor's variance
    lasting: np.ndarray  # each sensor's variance
    log_likelihood: float


def white_model(scans: Scans, fit: Fit, sensors: int, sigma: float) -> Model:
    """With the noise that `scans` and sigma state, and nothing that lasts."""
    cells = _cells(scans, fit, sensors, bins=1)
    white = _stated(scans, sensors, sigma)
    return _model(cells, white, np.zeros((sensors, len(LASTING))))[0]


def fitted_model(scans: Scans, fit: Fit, sensors: int, sigma: float) -> Model:
    """With the noise that the residuals show. It lasts only if they clearly say so."""
    most = min(MOST_CELLS, MOST_CELLS_IN_ALL // sensors)
    bins = int(np.clip(most // len(fit.tracks), FEWEST_BINS, MOST_BINS))
    stated = _stated(scans, sensors, sigma)
    cells = _cells(scans, fit, sensors, bins)
    plain = _reml(cells, stated, stated, np.zeros(len(LASTING)))
    shares = np.full(len(LASTING), 0.1 / len(LASTING))
    full = _reml(cells, stated, plain.white, shares)
    return full if full.log_likelihood > plain.log_likelihood + EVIDENT else plain


def displacement(scans: Scans, fit: Fit, model: Model) -> np.ndarray:
    """For each track, the variance in x and in y of an error that no residual can show.

    Where errors last, a part of them may look to all sensors like a target that stands elsewhere.
    The track takes that up, however many bearings there are. So it cannot be estimated, and is
    assumed to move the bearings as much as the lasting errors that do show.
    """
    hit, ranges = ~np.isnan(fit.seen(scans)), np.hypot(*scans.offsets(fit.tracks))
    return np.asarray(hit @ model.lasting[scans.sensor] / (np.sum(hit / ranges**2, axis=1) + LOOSE))


def _stated(scans: Scans, sensors: int, sigma: float) -> np.ndarray:
    scale = np.ones(sensors) if scans.scale is None else scans.scale
    return np.asarray(np.maximum(sigma * scale, LEAST_NOISE) ** 2)


def _cells(scans: Scans, fit: Fit, sensors: int, bins: int) -> list[Cells]:
    size, width = scans.unknowns, scans.unknowns * len(fit.tracks)
    J = jacobian(scans, *scans.offsets(fit.tracks))
    found = []
    for sensor in range(sensors):
        own = (scans.sensor[scans.scan] == sensor) & (fit.owner >= 0)
        scan = scans.scan[own]
        tracks, track = np.unique(fit.owner[own], return_inverse=True)
        bin_ = np.minimum((scans.time[scan] + 1) / 2 * bins, bins - 1).astype(int)
        keys, cell, count = np.unique(track * bins + bin_, return_inverse=True, return_counts=True)
        residual = fit.residual[own] / scans.weight[scan]
        rows = np.column_stack([J[fit.owner[own], :, scan], np.ones(len(scan)), residual])
        sums = np.zeros((len(keys), size + 2))
        np.add.at(sums, cell, rows)
        short = sums / count[:, None]
        rows -= short[cell]
        means = np.zeros((len(keys), size * len(tracks) + 2))
        scatter = np.zeros((means.shape[1],) * 2)
        for index in range(len(tracks)):
            at, mine = np.r_[size * index : size * (index + 1), -2, -1], keys // bins == index
            means[np.ix_(mine, at)] = short[mine]
            scatter[np.ix_(at, at)] += rows[track == index].T @ rows[track == index]
        time = np.bincount(cell, scans.time[scan]) / count
        lag, paired = np.abs(time[:, None] - time), keys[:, None] // bins == keys // bins
        kernels = np.array([(shared | paired) * np.exp(-lag / tau) for shared, tau in LASTING])
        columns = np.r_[
            (size * tracks[:, None] + np.arange(size)).ravel(), width + sensor, width + sensors
        ]
        found.append(Cells(columns, count, means, scatter, kernels))
    return found


def _model(
    cells: list[Cells], white: np.ndarray, lasting: np.ndarray
) -> tuple[Model, list[np.ndarray], np.ndarray]:
    """Also each sensor's V⁻¹ for its cells, and the covariance of δ and the biases."""
    size = cells[0].columns[-1] + 1
    normal, inverses, log_det = np.zeros((size, size)), [], 0.0
    for own, variance, variances in zip(cells, white, lasting, strict=True):
        V = np.diag(variance / own.sizes) + np.tensordot(variances, own.kernels, 1)
        inverses.append(np.linalg.inv(V))
        normal[np.ix_(own.columns, own.columns)] += (
            own.scatter / variance + own.means.T @ inverses[-1] @ own.means
        )
        log_det += np.linalg.slogdet(V)[1] + np.sum(own.sizes - 1) * math.log(variance)
    width = size - 1 - len(cells)
    tracks = np.arange(width)
    normal[tracks, tracks] += LOOSE + 1e-13 * normal[tracks, tracks]
    prior = np.r_[np.zeros(width), np.full(len(cells), math.radians(FAR_OFF) ** -2)]
    A, g = normal[:-1, :-1] + np.diag(prior), normal[:-1, -1]
    P = np.linalg.inv(A)
    log_likelihood = -(log_det + np.linalg.slogdet(A)[1] + normal[-1, -1] - g @ P @ g) / 2
    return Model(normal, white, lasting.sum(axis=1), float(log_likelihood)), inverses, P


def _reml(cells: list[Cells], stated: np.ndarray, total: np.ndarray, shares: np.ndarray) -> Model:
    """Each variance is multiplied by the squares that it explains, over those that it should.

    The lasting variances are `shares` of each sensor's `total`, the same shares for all sensors.
    """
    white = total.copy()
    for _ in range(ROUNDS if shares.any() else ROUNDS // 4):
        model, inverses, P = _model(cells, white, np.outer(total, shares))
        solution = np.append(-P @ model.normal[:-1, -1], 1)
        seen, expected, white = np.zeros(len(shares)), np.zeros(len(shares)), white.copy()
        for sensor, (own, inverse) in enumerate(zip(cells, inverses, strict=True)):
            fitted, P_own = solution[own.columns], P[np.ix_(own.columns[:-1], own.columns[:-1])]
            u, WX = inverse @ own.means @ fitted, inverse @ own.means[:, :-1]
            Q = inverse - WX @ P_own @ WX.T  # the residuals' precision, once δ is taken out
            seen += total[sensor] * (own.kernels @ u @ u)
            expected += total[sensor] * np.tensordot(own.kernels, Q)
            variance = white[sensor]
            squares = fitted @ own.scatter @ fitted + variance**2 * np.sum(u**2 / own.sizes)
            freedom = np.sum(own.sizes - 1) - np.sum(P_own * own.scatter[:-1, :-1]) / variance
            freedom += variance * np.sum(np.diag(Q) / own.sizes)
            white[sensor] = (squares + ALIKE * stated[sensor]) / (max(freedom, 0) + ALIKE)
        white = np.maximum(white, LEAST_NOISE**2)
        shares = np.clip(shares * seen / np.maximum(expected, 1e-9), 0, MOST_SHARE)
    return _model(cells, white, np.outer(total, shares))[0]
