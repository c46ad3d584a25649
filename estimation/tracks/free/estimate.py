"""A window's solution as places with their uncertainty, and as the bearings' owners."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sensorswarm.estimation.tracks.scans import Scans

from .association import assign, forecast_along
from .calibration import confusion
from .exchanges import PLAUSIBLE, Rivals
from .model import NONE, Model, Tracks, during
from .sensors import Evidence
from .smoother import coupling, linearise, smoothed
from .window import interpolation, intervals

MINGLED, PARTED = 2.0, 4.0  # resolutions between two targets
CONVOY = 0.25  # the share of a window for which two must be mingled, to lose their identities


class Estimate(NamedTuple):
    """The times are those of the window's scans, each taken once."""

    lives: np.ndarray  # tracks × 2: the first and last time
    position: np.ndarray  # tracks × times × 2
    velocity: np.ndarray
    covariance: np.ndarray  # tracks × times × 2 × 2, of the position
    owner: np.ndarray  # each bearing's track, or NONE
    residual: np.ndarray  # each bearing's; 0 without a track
    disputed: np.ndarray  # by track: whether no two searches found it
    swaps: np.ndarray  # rows of two tracks that may have changed places, and the index of the time


def estimate(
    model: Model, tracks: Tracks, rivals: Rivals | None, pooled: Evidence, scans: Scans
) -> Estimate:
    """For all `scans` of the window, of which the model may have only a sample."""
    window, times = model.window, np.unique(scans.time)
    weights, lives = interpolation(window.knots, times), np.column_stack(tracks.lives(window))
    whole = Model(replace(window, scans=scans), model.sensors)
    given = tracks if scans is window.scans else _on_all_scans(whole, tracks, lives)
    owner = given.owners(whole.window)
    residuals = whole.residuals(given.seen, whole.window.predict(tracks.path))
    covariance, swaps = np.zeros((0, len(times), 2, 2)), np.zeros((0, 3), int)
    if tracks.size:
        mingling, swaps = _company(model, tracks, times)
        covariance = _covariance(model, tracks, pooled, weights) + mingling
    if rivals:
        spread, crossings = _ambiguity(model, tracks, rivals, times)
        covariance, swaps = covariance + spread, np.vstack([crossings, swaps])
    return Estimate(
        lives=lives,
        position=weights @ tracks.path,
        velocity=window.velocities[intervals(window.knots, times)] @ tracks.path,
        covariance=covariance,
        owner=owner,
        residual=np.pad(residuals, ((0, 1), (0, 0)))[owner, scans.scan],
        disputed=np.zeros(tracks.size, bool),
        swaps=swaps,
    )


def _on_all_scans(whole: Model, tracks: Tracks, lives: np.ndarray) -> Tracks:
    """The same paths with their bearings. Misses cost nothing here, so that the lives stay."""
    given = Tracks.along(tracks.path, whole.window)
    if not tracks.size:
        return given
    expected = forecast_along(whole, tracks.path, lives)
    expected = expected._replace(miss=np.zeros_like(expected.miss))
    return given._replace(seen=assign(whole, expected, tracks.links))


def _covariance(model: Model, tracks: Tracks, pooled: Evidence, weights: np.ndarray) -> np.ndarray:
    """From noise that may last, from the biases, and from targets that a sensor confuses."""
    noise = smoothed(model, tracks).covariances(weights)
    # The stubs would hold a path in place, though an error that lasts moves them with it.
    own, hit = smoothed(model, tracks.unlinked()), tracks.seen != NONE

    def shifts(errors: np.ndarray) -> np.ndarray:
        by_knot = own.solve(coupling(model, tracks.path, errors)).reshape(*tracks.path.shape, -1)
        return np.asarray(np.einsum("nk,tkis->tnis", weights, by_knot))

    biased = shifts(hit)
    confused = shifts(hit * confusion(model, tracks))[..., : model.window.sensors]
    lasting = biased @ pooled.biases.covariance @ biased.swapaxes(2, 3)
    lasting += (pooled.persistence - 1) * own.covariances(weights)
    # As in `lasting.displacement`: errors that last may also look like a target that is elsewhere.
    lasting += pooled.lasting * linearise(model, tracks).range[:, None, None, None] ** 2 * np.eye(2)
    return np.asarray(noise + lasting + confused @ confused.swapaxes(2, 3))


def _ambiguity(
    model: Model, tracks: Tracks, found: Rivals, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What rival solutions add to the covariances, and the swaps of identity that they suggest.

    Many trades end in one solution, so at each time the weightiest rival stands for all.
    """
    weights = interpolation(model.window.knots, times)
    places, others = weights @ tracks.path, weights @ found.tracks.path
    mine, theirs = (
        during(np.column_stack(each.lives(model.window)), times) for each in (tracks, found.tracks)
    )
    spread, swaps = np.zeros((*places.shape, 2)), set()
    for rival, (pair, gain) in enumerate(zip(found.pairs, found.gain, strict=True)):
        two = slice(2 * rival, 2 * rival + 2)
        if NONE in pair or np.any(found.tracks.score[two] <= 0):
            continue
        gaps = others[two] - places[pair, None]  # my two × its two × times × 2
        squares = np.where(theirs[two], np.sum(gaps**2, axis=3), np.inf)
        nearer = squares.argmin(axis=1)
        gap = np.where(nearer[..., None], gaps[:, 1], gaps[:, 0])
        gap[:, ~np.any(theirs[two], axis=0)] = 0
        moment = expit(min(gain, 0)) * gap[..., None] * gap[..., None, :]
        larger = np.trace(moment - spread[pair], axis1=2, axis2=3) > 0
        spread[pair] = np.where(larger[..., None, None], moment, spread[pair])
        both = np.flatnonzero(mine[pair].all(axis=0) & (nearer[0] != nearer[1]))
        if gain > -PLAUSIBLE and len(both) and nearer[0, both[0]] != nearer[0, both[-1]]:
            apart = np.hypot(*(places[pair[0], both] - places[pair[1], both]).T)
            swaps.add((*pair.tolist(), int(both[apart.argmin()])))
    return spread, np.array(sorted(swaps), int).reshape(-1, 3)


def _company(model: Model, tracks: Tracks, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_ambiguity`, for targets that come too close for any sensor to tell them apart.

    Until they have parted, each track may be following the other's target.
    """
    places = interpolation(model.window.knots, times) @ tracks.path
    alive = during(np.column_stack(tracks.lives(model.window)), times)
    resolutions = model.sigma * linearise(model, tracks).range
    spread, convoys = np.zeros((*places.shape, 2)), []
    for track, (place, resolution) in enumerate(zip(places, resolutions, strict=True)):
        gaps = places - place
        apart = np.where(alive & alive[track], np.linalg.norm(gaps, axis=2) / resolution, np.inf)
        apart[track] = np.inf
        closest = apart.min(axis=1, keepdims=True)
        odds = np.exp(-((closest / MINGLED) ** 2 + (apart / PARTED) ** 2) / 2)
        spread[track] = np.einsum("tn,tni,tnj->nij", odds / (1 + odds.sum(axis=0)), gaps, gaps)
        for other in np.flatnonzero(np.mean(apart < MINGLED, axis=1) > CONVOY):
            mingled = np.flatnonzero(apart[other] < MINGLED)
            convoys += [(track, other, time) for time in mingled[::5]]  # a sample will do
    return spread, np.array(convoys, int).reshape(-1, 3)
