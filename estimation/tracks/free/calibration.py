"""What the tracks of one window show of the sensors."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from sensorswarm.estimation.tracks.compass import FAR_OFF
from sensorswarm.estimation.tracks.scans import wrap

from .model import NONE, Model, Tracks
from .motion import LOOSEST, NO_TURN, STRAIGHT, smooth
from .sensors import BLOCKS, CHANCE, Evidence
from .smoother import Posterior, bearing_variances, coupling, jacobian, smoothed

EXACT = 1e-9  # radians: the sd of a bias that is known to be 0
CLEAR = 0.25  # sd; a bearing that other targets confuse by less shows the noise as it is
CROWDED = 0.05  # the weight of any other in the estimate of the noise


class _Residuals(NamedTuple):
    """At the best paths, and how they depend on the biases."""

    values: np.ndarray  # tracks × scans
    paths: Posterior
    shifts: np.ndarray  # tracks × unknowns × biases: how far a bias moves them
    information: np.ndarray
    gradient: np.ndarray  # at the model's biases


def evidence(model: Model, tracks: Tracks) -> Evidence:
    """The stubs are left out, since their bearings count in the windows that hold them."""
    window, by_sensor = model.window, model.window.by_sensor
    hits = np.sum(tracks.seen != NONE, axis=0) @ by_sensor
    found = Evidence.none(window)._replace(
        hits=hits,
        chances=np.sum(tracks.alive(window) & tracks.in_view(window), axis=0) @ by_sensor,
        free=np.diff(window.scans.starts) @ by_sensor - hits,
        watched=by_sensor.sum(axis=0) * window.fields,
    )
    if not tracks.size:
        return found
    # Manoeuvres can pass for noise. Paths that may do anything leave only the noise.
    free = tracks._replace(motion=smooth(LOOSEST, tracks.size))
    found, left = _with_noise(model, tracks, found), _with_noise(model, free, found)
    if _far_less(left, found):
        found = left
    if window.true_compasses:
        return found._replace(information=np.eye(window.sensors) / EXACT**2)
    # Biases that shrink the scene would shrink its manoeuvres, and so seem likelier. Hence a target
    # that manoeuvres is allowed any path here, and only shows whether the sensors agree.
    level, turn = tracks.motion.T
    bent = (level > STRAIGHT) | (turn != NO_TURN)
    loose = tracks._replace(motion=smooth(np.where(bent, LOOSEST, level), tracks.size))
    *_, information, gradient = _residuals(model, loose)
    return found._replace(
        information=information, gradient=gradient + information @ model.sensors.bias
    )


def confusion(model: Model, tracks: Tracks) -> np.ndarray:
    """Tracks × scans: the RMS error of a bearing from its chance of being another target's."""
    predicted, alive = model.window.predict(tracks.path), tracks.alive(model.window)
    squares = np.zeros(predicted.shape)
    for other, living in zip(predicted, alive, strict=True):
        apart = np.abs(wrap(predicted - other))
        squares += living * apart**2 * ndtr(-apart / np.sqrt(2 * model.variance))
    return np.asarray(np.sqrt(squares))


def _far_less(loose: Evidence, stiff: Evidence) -> bool:
    """Whether loose paths leave under half the variance that stiff ones do, and not by chance."""
    freedom, spent = loose.freedom.sum(), stiff.freedom.sum() - loose.freedom.sum()
    if min(freedom, spent) < 1 or not 0 < loose.variance < stiff.variance / 2:
        return False
    gained = (stiff.squares.sum() - loose.squares.sum()) / spent
    return bool(fdtrc(spent, freedom, gained / loose.variance) < CHANCE)


def _residuals(model: Model, tracks: Tracks) -> _Residuals:
    hit, by_compass = tracks.seen != NONE, model.window.by_compass
    own, pulls = smoothed(model, tracks.unlinked()), coupling(model, tracks.path, hit)
    shifts = own.solve(pulls)
    values = model.residuals(tracks.seen, model.window.predict(tracks.path))
    values -= hit * _turned(model, tracks, own.step.reshape(tracks.size, -1, 1))[..., 0]
    information = by_compass.T * np.sum(hit / model.variance, axis=0) @ by_compass
    information -= np.einsum("tus,tur->sr", pulls, shifts)
    information = _positive(information)
    gradient = np.sum(values / model.variance, axis=0) @ by_compass
    return _Residuals(values, own, shifts, information, gradient)


def _with_noise(model: Model, tracks: Tracks, found: Evidence) -> Evidence:
    """The residuals are taken at the biases that suit this window best, whatever the others say."""
    by_sensor, hit, own = model.window.by_sensor, tracks.seen != NONE, _residuals(model, tracks)
    sensors = model.window.sensors
    spread = EXACT if model.window.true_compasses else math.radians(FAR_OFF)
    # Without the drifts: within one window, they would take up the errors that last.
    information, gradient = own.information[:sensors, :sensors], own.gradient[:sensors]
    bias_covariance = np.linalg.inv(information + np.eye(sensors) / spread**2)
    shifts = own.shifts[..., :sensors]
    effects = by_sensor - _turned(model, tracks, shifts)  # of the biases, on the residuals
    residuals = own.values - hit * (effects @ bias_covariance @ gradient)
    fitted = bearing_variances(model, tracks.path, own.paths)
    leverage = (fitted + np.sum(effects @ bias_covariance * effects, axis=2)) / model.variance
    clear = hit & (confusion(model, tracks) ** 2 < CLEAR**2 * model.variance)
    weight = np.where(clear, 1, CROWDED * hit)

    squares, freedom = np.zeros((2, len(BLOCKS)))
    for kind, blocks in enumerate(BLOCKS):
        for block in range(blocks):
            inside = clear & (np.arange(len(by_sensor)) * blocks // len(by_sensor) == block)
            total = inside / model.variance @ by_sensor
            pulls = coupling(model, tracks.path, inside)[..., :sensors]
            sums = (inside * residuals / model.variance) @ by_sensor
            # Their variance under white noise is less what the paths and the biases take up.
            with_biases = total[..., None] * np.eye(sensors) - pulls.swapaxes(1, 2) @ shifts
            variance = total - np.sum(pulls * own.paths.solve(pulls), axis=1)
            variance -= np.sum(with_biases @ bias_covariance * with_biases, axis=2)
            squares[kind] += np.sum(sums**2 / np.maximum(total, 1e-9))
            freedom[kind] += np.sum(np.maximum(variance, 0) / np.maximum(total, 1e-9))
    lagged = np.zeros(sensors)
    for sensor, scans in enumerate(by_sensor.T > 0):
        track, scan = np.nonzero(hit & scans)
        series = (np.sqrt(weight) * residuals)[track, scan]
        lagged[sensor] = (series[1:] * series[:-1]) @ (np.diff(track) == 0)
    return found._replace(
        lagged=lagged,
        squares=np.sum(weight * residuals**2, axis=0) @ by_sensor,
        freedom=np.sum(weight * np.maximum(1 - leverage, 0), axis=0) @ by_sensor,
        block_squares=squares,
        block_freedom=freedom,
    )


def _turned(model: Model, tracks: Tracks, steps: np.ndarray) -> np.ndarray:
    """Tracks × scans × steps: by how much small steps of the paths turn their bearings."""
    Jx, Jy = jacobian(model, tracks.path)[..., None]
    basis = model.window.basis
    return np.asarray(Jx * (basis @ steps[:, ::2]) + Jy * (basis @ steps[:, 1::2]))


def _positive(matrix: np.ndarray) -> np.ndarray:
    """Rounding can leave a difference of large terms slightly indefinite."""
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(values, 0) @ axes.T)
