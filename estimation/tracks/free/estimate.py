"""A window's solution as places with their uncertainty, and as the bearings' owners."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .calibration import Evidence, bias_coupling
from .exchanges import rivals
from .model import NONE, Model, Tracks
from .smoother import fit, linearise, position_covariances, posterior
from .window import interpolation, intervals


class Estimate(NamedTuple):
    """The times are those of the window's scans, each taken once."""

    lives: np.ndarray  # tracks × 2: the first and last time
    position: np.ndarray  # tracks × times × 2
    velocity: np.ndarray
    covariance: np.ndarray  # tracks × times × 2 × 2, of the position
    owner: np.ndarray  # each bearing's track, or NONE
    residual: np.ndarray  # each bearing's; 0 without a track


def estimate(model: Model, tracks: Tracks, pooled: Evidence, rng: np.random.Generator) -> Estimate:
    window = model.window
    times, owner = np.unique(window.scans.time), tracks.owners(window)
    weights = interpolation(window.knots, times)
    residuals = np.vstack([model.residuals(tracks.seen, window.predict(tracks.path)), np.zeros(len(window.scans.time))])
    covariance = np.zeros((0, len(times), 2, 2))
    if tracks.size:
        covariance = _covariance(model, tracks, pooled, weights) + _ambiguity(model, tracks, weights, rng)
    return Estimate(
        lives=np.column_stack(tracks.lives(window)),
        position=weights @ tracks.path,
        velocity=window.velocities[intervals(window.knots, times)] @ tracks.path,
        covariance=covariance,
        owner=owner,
        residual=residuals[owner, window.scans.scan],
    )


def _covariance(model: Model, tracks: Tracks, pooled: Evidence, weights: np.ndarray) -> np.ndarray:
    """From the noise, which may last, and from what is not known of the biases."""
    linear = linearise(model, tracks)
    own = posterior(model, linear, tracks.path, tracks.level)
    noise = pooled.persistence * position_covariances(own.covariance(), weights)
    # The stubs would hold a path in place, though a bias moves them with it.
    linear = linearise(model, tracks._replace(links=np.full_like(tracks.links, NONE)))
    own = posterior(model, linear, tracks.path, tracks.level)
    shifts = own.solve(bias_coupling(model, linear, tracks.seen != NONE))
    shifts = np.einsum("nk,tkis->tnis", weights, shifts.reshape(*tracks.path.shape, -1))
    return np.asarray(noise + shifts @ pooled.biases.covariance @ shifts.swapaxes(2, 3))


def _ambiguity(model: Model, tracks: Tracks, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The second moment of where rival solutions put a track, each weighted by its likelihood."""
    found, places = rivals(model, tracks, rng), weights @ tracks.path
    others = (weights @ found.tracks.path).reshape(-1, 2, *places.shape[1:])
    spread = np.zeros((*places.shape, 2))
    for track in range(tracks.size):
        mine = (found.pairs == track).any(axis=1) & (found.tracks.score.reshape(-1, 2) > 0).all(axis=1)
        odds = np.exp(np.minimum(found.gain[mine], 0))
        gaps = others[mine] - places[track]  # rivals × 2 × times × 2
        nearer = np.sum(gaps**2, axis=(2, 3)).argmin(axis=1)
        gaps = gaps[np.arange(len(gaps)), nearer]
        spread[track] = np.einsum("r,rni,rnj->nij", odds / (1 + odds.sum()), gaps, gaps)
    return spread
