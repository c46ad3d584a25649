"""A window's solution as places with their uncertainty, and as the bearings' owners."""

from typing import NamedTuple

import numpy as np

from .calibration import confusion
from .exchanges import rivals
from .model import NONE, Model, Tracks
from .sensors import Evidence
from .smoother import coupling, position_covariances, smoothed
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
    residuals = model.residuals(tracks.seen, window.predict(tracks.path))
    covariance = np.zeros((0, len(times), 2, 2))
    if tracks.size:
        covariance = _covariance(model, tracks, pooled, weights)
        covariance += _ambiguity(model, tracks, weights, rng)
    return Estimate(
        lives=np.column_stack(tracks.lives(window)),
        position=weights @ tracks.path,
        velocity=window.velocities[intervals(window.knots, times)] @ tracks.path,
        covariance=covariance,
        owner=owner,
        residual=np.pad(residuals, ((0, 1), (0, 0)))[owner, window.scans.scan],
    )


def _covariance(model: Model, tracks: Tracks, pooled: Evidence, weights: np.ndarray) -> np.ndarray:
    """From noise that may last, from the biases, and from targets that a sensor confuses."""
    noise = position_covariances(smoothed(model, tracks).covariance(), weights)
    # The stubs would hold a path in place, though an error that lasts moves them with it.
    own, hit = smoothed(model, tracks.unlinked()), tracks.seen != NONE

    def shifts(errors: np.ndarray) -> np.ndarray:
        by_knot = own.solve(coupling(model, tracks.path, errors)).reshape(*tracks.path.shape, -1)
        return np.asarray(np.einsum("nk,tkis->tnis", weights, by_knot))

    biased, confused = shifts(hit), shifts(hit * confusion(model, tracks))
    lasting = biased @ pooled.biases.covariance @ biased.swapaxes(2, 3)
    return np.asarray(pooled.persistence * noise + lasting + confused @ confused.swapaxes(2, 3))


def _ambiguity(
    model: Model, tracks: Tracks, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The second moment of where rival solutions put a track, each weighted by its likelihood."""
    found, places = rivals(model, tracks, rng), weights @ tracks.path
    others = (weights @ found.tracks.path).reshape(-1, 2, *places.shape[1:])
    whole = (found.tracks.score.reshape(-1, 2) > 0).all(axis=1)
    alive = found.tracks.alive(model.window)[:, np.unique(model.window.scans.time, return_index=True)[1]]
    alive = alive.reshape(-1, 2, len(weights))
    spread = np.zeros((*places.shape, 2))
    for track, place in enumerate(places):
        mine = whole & (found.pairs == track).any(axis=1)
        gaps = others[mine] - place  # rivals × 2 × times × 2
        nearer = np.where(alive[mine], np.sum(gaps**2, axis=3), np.inf).argmin(axis=1)
        gaps = np.where(nearer[..., None], gaps[:, 1], gaps[:, 0]) * alive[mine].any(axis=1)[..., None]
        odds = np.exp(np.minimum(found.gain[mine], 0))
        moments = np.einsum("r,rni,rnj->rnij", odds / (1 + odds), gaps, gaps)
        if len(moments):  # many trades end in one solution, so the weightiest stands for all
            spread[track] = moments[np.trace(moments, axis1=2, axis2=3).argmax(axis=0), np.arange(len(place))]
    return spread
