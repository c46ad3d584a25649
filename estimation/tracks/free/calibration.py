"""What the tracks of a window show of the sensors, as sums that add up over windows."""

import math
from typing import NamedTuple, Self

import numpy as np

from ..compass import FAR_OFF, Biases, estimate_biases
from .model import NONE, Model, Sensors, Tracks
from .smoother import Linearised, bearing_variances, linearise, posterior

LEAST_NOISE = 1e-5  # radians; bearings without noise must not close the gate
POOLING = 10  # each sensor's noise is drawn towards that of all, as by so many bearings
FIRST_DETECTION, FIRST_CLUTTER = 0.9, 0.3  # the latter in false bearings a scan
BLOCKS = (1, 5)  # into which a window is cut, to see whether errors last
SIGNIFICANT = 3.0  # sd
SECTORS = 24  # of a turn, in which clutter is taken to be even


class Evidence(NamedTuple):
    """By sensor."""

    information: np.ndarray  # sensors × sensors, and the gradient at 0, of the biases' likelihood
    gradient: np.ndarray
    squares: np.ndarray  # of the residuals
    freedom: np.ndarray  # their degrees of freedom
    hits: np.ndarray
    chances: np.ndarray  # of a hit: the scans in every track's life
    free: np.ndarray  # bearings without a track
    watched: np.ndarray  # the scans times the angle over which their bearings spread
    runs: np.ndarray  # for each of BLOCKS: the squared sums of residuals, their expectation under white noise, and their degrees of freedom

    @classmethod
    def none(cls, sensors: int) -> Self:
        return cls(np.zeros((sensors, sensors)), *np.zeros((7, sensors)), np.zeros((len(BLOCKS), 3)))

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def times(self, weight: float) -> "Evidence":
        return Evidence(*(weight * field for field in self))

    @property
    def biases(self) -> Biases:
        return estimate_biases(self.information / self.persistence, self.gradient / self.persistence)

    @property
    def persistence(self) -> float:
        """The factor by which errors that last raise the variance of a mean. 1 unless they show."""
        squares, expected, freedom = self.runs.T + 1e-9
        ratio = squares / expected
        shown = np.any(ratio > 1 + SIGNIFICANT * np.sqrt(2 / freedom))
        return float(ratio.max()) if shown else 1.0

    def sensors(self, sigma: float) -> Sensors:
        """`sigma` is the noise to assume without any residuals."""
        common = (self.squares.sum() + 1e-3 * sigma**2) / (self.freedom.sum() + 1e-3)
        variance = (self.squares + POOLING * common) / (self.freedom + POOLING)
        return Sensors(
            bias=self.biases.mean,
            noise=np.maximum(np.sqrt(variance), LEAST_NOISE),
            detection=(self.hits + 4 * FIRST_DETECTION) / (self.chances + 4),
            clutter=(self.free + 1) / (self.watched + 1),
        )


def first_guess(window, sigma: float) -> Sensors:
    ones = np.ones(window.sensors)
    return Sensors(0 * ones, sigma * ones, FIRST_DETECTION * ones, FIRST_CLUTTER / fields(window))


def fields(window) -> np.ndarray:
    """The angle over which each sensor's bearings spread, as the exponential of their entropy."""
    scans = window.scans
    sector = ((scans.angle / math.tau + 0.5) * SECTORS).astype(int) % SECTORS
    counts = np.zeros((window.sensors, SECTORS))
    np.add.at(counts, (scans.sensor[scans.scan], sector), 1)
    shares = (counts + 1e-9) / (counts + 1e-9).sum(axis=1, keepdims=True)
    return np.asarray(np.exp(-np.sum(shares * np.log(shares), axis=1)) * math.tau / SECTORS)


def evidence(model: Model, tracks: Tracks) -> Evidence:
    """The stubs are left out, since their bearings count in the windows that hold them."""
    window, by_sensor = model.window, model.window.by_sensor
    hit = tracks.seen != NONE
    hits = hit.sum(axis=0) @ by_sensor
    found = Evidence.none(window.sensors)._replace(
        hits=hits,
        chances=tracks.alive(window).sum(axis=0) @ by_sensor,
        free=np.diff(window.scans.starts) @ by_sensor - hits,
        watched=by_sensor.sum(axis=0) * fields(window),
    )
    if not tracks.size:
        return found
    linear = linearise(model, tracks._replace(links=np.full_like(tracks.links, NONE)))
    own, weight = posterior(model, linear, tracks.path, tracks.level), hit / model.variance
    coupling, covariance = bias_coupling(model, linear, hit), own.covariance()
    shifts = covariance @ coupling  # of each path, for a bias of each sensor
    information = np.diag(weight.sum(axis=0) @ by_sensor) - np.einsum("tus,tur->sr", coupling, shifts)
    residual = hit * (linear.residual - _bearing_change(model, linear, own.step))
    gradient = (weight * residual).sum(axis=0) @ by_sensor

    # The noise is judged after the biases that suit this window best, whatever the others say.
    bias_covariance = np.linalg.inv(information + np.eye(window.sensors) / math.radians(FAR_OFF) ** 2)
    more = bias_covariance @ gradient
    residual -= hit * (by_sensor @ more - _bearing_change(model, linear, shifts @ more))
    leverage = weight * bearing_variances(model, linear, covariance)

    runs, order = [], np.arange(len(by_sensor)) / len(by_sensor)
    for blocks in BLOCKS:
        sums = np.zeros(3)
        for block in range(blocks):
            inside = hit & ((order * blocks).astype(int) == block)
            total, pull = (weight * inside) @ by_sensor, bias_coupling(model, linear, inside)
            with_biases = total[..., None] * np.eye(window.sensors) - pull.swapaxes(1, 2) @ shifts
            expected = total - np.sum(pull * (covariance @ pull), axis=1)
            expected -= np.sum(with_biases @ bias_covariance * with_biases, axis=2)
            scale = 1 / np.maximum(total, 1e-9)
            squares = ((weight * inside * residual) @ by_sensor) ** 2
            sums += [np.sum(squares * scale), *[np.sum(np.maximum(expected, 0) * scale)] * 2]
        runs.append(sums)
    return found._replace(
        information=information,
        gradient=gradient + information @ model.sensors.bias,
        squares=(residual**2).sum(axis=0) @ by_sensor,
        freedom=np.maximum(hits - leverage.sum(axis=0) @ by_sensor, 0),
        runs=np.array(runs),
    )


def _bearing_change(model: Model, linear: Linearised, step: np.ndarray) -> np.ndarray:
    moves = model.window.basis @ step.reshape(len(step), -1, 2)
    return np.asarray(np.sum(linear.jacobian * np.moveaxis(moves, 2, 0), axis=0))


def bias_coupling(model: Model, linear: Linearised, hit: np.ndarray) -> np.ndarray:
    """Tracks × unknowns × sensors: the information between a path and the biases."""
    window = model.window
    pulls = linear.jacobian * hit / model.variance
    each = [(pulls * mine) @ window.basis for mine in window.by_sensor.T]  # 2 × tracks × knots
    return np.asarray(np.transpose(each, (2, 3, 1, 0)).reshape(len(hit), -1, window.sensors))
