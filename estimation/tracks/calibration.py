"""Each sensor's compass bias and noise, found together with the tracks."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .compass import FAR_OFF, Biases, estimate_biases, shared_bias
from .fitting import Fit, gauss_newton, relax
from .lasting import LEAST_NOISE, Model, displacement, fitted_model, white_model
from .scans import Scans
from .search import MEDIAN_TO_SD, Search

ROUNDS = 3  # of linearising about the biases
MIXED_SENSORS = 24  # with more, the mixture prior is slow, and the bearings show the biases anyway
MOST_SENSORS = 200  # with more, none is calibrated
FAIR = 0.3  # degrees of bias that are not worth a warning
# A bias that a compass has with probability p is √(p / (1 − p)) standard errors: p = 0.9 and 1/3.
CLEARLY, LIKELY = 3.0, 0.7
LINEAR = 0.1  # of a track's range, over which the last step is trusted
ENOUGH = 12  # bearings from which a sensor's noise is judged
MEDIAN_VARIANCE = 1.36  # of the log of a scale found by the median, times the number of values
NOISIER = 3.0  # standard errors by which a sensor's noise must differ for the search to heed it


class Calibration(NamedTuple):
    """By sensor. A sensor reads the true bearing plus its bias, in radians."""

    bias: np.ndarray
    scale: np.ndarray  # its noise over sigma
    penalty: float = 0.0  # the log-likelihood that such biases must gain to be believed

    @classmethod
    def none(cls, sensors: int) -> Self:
        return cls(np.zeros(sensors), np.ones(sensors))

    def correct(self, scans: Scans) -> Scans:
        """The angles are not wrapped again, so that the bearings keep their order."""
        angle = scans.angle - self.bias[scans.sensor[scans.scan]]
        return replace(scans, angle=angle, scale=self.scale)


class Solution(NamedTuple):
    """Tracks, with the calibration under which they fit."""

    calibration: Calibration
    search: Search  # on the corrected bearings
    fit: Fit

    @classmethod
    def of(cls, raw: Search, calibration: Calibration, tracks: np.ndarray) -> Self:
        search = replace(raw, scans=calibration.correct(raw.scans))
        return cls(calibration, search, search.fit(tracks))

    @property
    def cost(self) -> float:
        return self.search.cost(self.fit) + self.calibration.penalty


class Estimate(NamedTuple):
    """The final answer, whose errors allow for the biases and for errors that last."""

    tracks: np.ndarray
    covariances: np.ndarray  # of each track; NaN if the bearings do not fix it
    bias: np.ndarray
    se_bias: np.ndarray
    shared: np.ndarray  # as `shared_bias` gives it
    noise: np.ndarray  # each sensor's sd, of white and lasting errors together
    lasting: float  # the share of that variance which lasts


def clearly_off(bias: np.ndarray, se_bias: np.ndarray) -> np.ndarray:
    """Which compasses are off beyond doubt, and by enough to matter. In radians."""
    return np.asarray(np.abs(bias) > np.maximum(CLEARLY * se_bias, math.radians(FAIR)))


def likely_off(bias: np.ndarray, se_bias: np.ndarray) -> np.ndarray:
    """Those, or else the compasses that share the blame for a bias that any of them may have."""
    if (clear := clearly_off(bias, se_bias)).any():
        return clear
    return np.asarray(np.abs(bias) > np.maximum(LIKELY * se_bias, math.radians(FAIR)))


def calibrated(raw: Search, solution: Solution) -> Solution:
    """Alternate between the sensors and the tracks, from this solution on."""
    for _ in range(ROUNDS if len(solution.fit.tracks) else 0):
        before, search, fit = solution
        model = white_model(search.scans, fit, len(before.bias), raw.sigma)
        biases, penalty, step, *_ = _posterior(model, before.bias, len(fit.tracks))
        after = Calibration(biases.value, before.scale, penalty)
        _, search, fit = Solution.of(raw, after, fit.tracks + step)
        after = after._replace(scale=_scales(search, fit, len(after.bias)))
        search = replace(search, scans=after.correct(raw.scans))
        solution = Solution(after, search, relax(search.scans, fit.tracks, search.gate, most=3))
        moved = np.abs(after.bias - before.bias).max() / raw.sigma
        if max(moved, np.abs(np.log(after.scale / before.scale)).max()) < 0.1:
            break
    return solution


def estimate(
    raw: Scans, calibration: Calibration, tracks: np.ndarray, search: Search, held: bool = False
) -> Estimate:
    """Generalised least squares on all bearings, under the noise that their residuals show.

    If `held`, the biases and the tracks stay, and only their errors are found.
    """
    scans, sensors = calibration.correct(raw), len(calibration.bias)
    fit = relax(scans, tracks, search.gate)
    if not np.any(fit.owner >= 0):
        unknown = np.full(sensors, np.nan)
        covariances, shared = np.full((len(tracks), 4, 4), np.nan), np.full(2, np.nan)
        return Estimate(tracks, covariances, np.zeros(sensors), unknown, shared, unknown, 0.0)
    for remaining in reversed(range(ROUNDS)):
        model = fitted_model(scans, fit, sensors, search.sigma)
        biases, _, step, P, shared = _posterior(model, calibration.bias, len(tracks))
        if held or _linear(scans, fit, step) or not remaining:
            break
        # The search took a misfit for biases. Go back, with the same assignment.
        calibration = calibration._replace(bias=biases.value)
        scans = calibration.correct(raw)
        fit = relax(scans, gauss_newton(scans, fit.tracks, fit.seen(scans), 12), search.gate)
    bias, se_bias = biases.value, biases.standard_errors
    if held or not _linear(scans, fit, step):  # stay, and count the step that is not taken as error
        bias, se_bias = calibration.bias, np.hypot(se_bias, bias - calibration.bias)
        P, step = P + step[:, :, None] * step[:, None], 0 * step
    P[fit.hits < scans.unknowns] = np.nan
    P[:, :2, :2] += displacement(scans, fit, model)[:, None, None] * np.eye(2)
    total = model.white + model.lasting
    heard = np.bincount(scans.sensor[scans.scan[fit.owner >= 0]], minlength=sensors) > 0
    return Estimate(
        tracks=fit.tracks + step,
        covariances=P,
        bias=bias,
        se_bias=se_bias,
        shared=shared,
        noise=np.where(heard, np.sqrt(total), np.nan),
        lasting=float(1 - np.mean(model.white / total)),
    )


def _linear(scans: Scans, fit: Fit, step: np.ndarray) -> bool:
    """Whether the step is short enough for the bearings to change in proportion to it."""
    ranges = np.hypot(*scans.offsets(fit.tracks)).mean(axis=1)
    return bool(np.all(np.linalg.norm(step, axis=1) < LINEAR * ranges))


def _posterior(
    model: Model, bias: np.ndarray, tracks: int
) -> tuple[Biases, float, np.ndarray, np.ndarray, np.ndarray]:
    """The biases and their penalty, each track's step and covariance, and the shared bias.

    The model is of bearings from which `bias` has been taken.
    """
    width = len(model.normal) - 1 - len(bias)
    size, normal = width // tracks, model.normal
    P = np.linalg.inv(normal[:width, :width])
    G = P @ normal[:width, width:]  # how the tracks take up each bias, and the residuals
    reduced = normal[width:, width:] - normal[width:, :width] @ G
    information = (reduced[:-1, :-1] + reduced[:-1, :-1].T) / 2
    gradient = reduced[:-1, -1] + information @ bias
    biases = (estimate_biases if len(bias) <= MIXED_SENSORS else _gaussian)(information, gradient)
    b = biases.value
    penalty = max(0.0, gradient @ b - b @ information @ b / 2 - biases.log_evidence)
    P += G[:, :-1] @ biases.covariance @ G[:, :-1].T
    step, covariances = np.zeros((tracks, 4)), np.zeros((tracks, 4, 4))
    step[:, :size] = (G @ np.append(bias - b, 1)).reshape(tracks, size)
    covariances[:, :size, :size] = np.einsum("ijik->ijk", P.reshape(tracks, size, tracks, size))
    return biases, float(penalty), step, covariances, shared_bias(information, gradient, len(bias))


def _gaussian(information: np.ndarray, gradient: np.ndarray) -> Biases:
    """The posterior if any compass may be far off."""
    variance = math.radians(FAR_OFF) ** 2
    scaled = np.eye(len(gradient)) + variance * information
    covariance = variance * np.linalg.inv(scaled)
    mean = covariance @ gradient
    return Biases(mean, covariance, float(gradient @ mean - np.linalg.slogdet(scaled)[1]) / 2)


def _scales(search: Search, fit: Fit, sensors: int) -> np.ndarray:
    """Each sensor's noise over sigma. Sensors that do not clearly differ share one value.

    If sigma lies outside the sensors' range, the nearest sensor gets 1: the level is not set here.
    """
    scans, owned = search.scans, fit.owner >= 0
    scan = scans.scan[owned]
    sizes, sensor = np.abs(fit.residual[owned]) / scans.weight[scan], scans.sensor[scan]
    count = np.bincount(sensor, minlength=sensors)
    judged = np.flatnonzero(count >= ENOUGH + scans.unknowns * len(fit.tracks))
    if len(judged) < 2:
        return np.ones(sensors)
    medians = [np.median(sizes[sensor == index]) for index in judged]
    logs = np.log(np.maximum(MEDIAN_TO_SD * np.array(medians), LEAST_NOISE))
    usual = np.sort(logs)[len(logs) // 2]
    noise = np.full(sensors, usual)
    differs = np.abs(logs - usual) > NOISIER * np.sqrt(2 * MEDIAN_VARIANCE / count[judged])
    noise[judged[differs]] = logs[differs]
    return np.asarray(np.exp(noise - np.clip(math.log(search.sigma), noise.min(), noise.max())))
