"""Relaxation (Ting and Iltis): the best assignment for the tracks, then the best tracks for it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .scans import Scans, wrap

UNGATED = 4.0  # radians; more than any residual
STRIDE = 0.5  # of its distance from the sensors, is as far as a track moves in one step
SETTLED = 1e-5  # relative gain at which relaxation ends


class Fit(NamedTuple):
    tracks: np.ndarray
    owner: np.ndarray  # each bearing's track, or −1
    residual: np.ndarray  # each bearing's, times its scan's weight; 0 without a track

    @property
    def hits(self) -> np.ndarray:
        return np.bincount(self.owner + 1, minlength=len(self.tracks) + 1)[1:]

    @property
    def squares(self) -> np.ndarray:
        """Each track's sum of squared residuals."""
        return np.bincount(self.owner + 1, self.residual**2, len(self.tracks) + 1)[1:]

    @property
    def error(self) -> float:
        """The paper's E: the mean squared residual, in deg²."""
        assigned = int(np.sum(self.owner >= 0))
        return float(np.sum(np.degrees(self.residual) ** 2)) / assigned if assigned else math.inf

    def cost(self, gate: float) -> float:
        return float(self.residual @ self.residual + gate**2 * np.sum(self.owner < 0))

    def seen(self, scans: Scans) -> np.ndarray:
        """The bearing of each track in each scan, or NaN."""
        table = np.full((len(self.tracks) + 1, len(scans.time)), np.nan)
        table[self.owner, scans.scan] = scans.angle
        return table[:-1]


def assign(scans: Scans, tracks: np.ndarray, gate: float = UNGATED) -> Fit:
    """In each scan a track takes one bearing at most, and none that is further off than `gate`."""
    if not len(tracks):
        return Fit(tracks, np.full(len(scans.angle), -1), np.zeros(len(scans.angle)))
    residuals = wrap(scans.angle[:, None] - scans.predict(tracks).T[scans.scan])
    if scans.scale is not None:
        residuals *= scans.weight[scans.scan, None]
    costs = np.minimum(residuals**2, gate**2)
    bearings = np.arange(len(residuals))
    owner = costs.argmin(axis=1)
    for scan in scans.contested(owner, costs[bearings, owner] < gate**2, len(tracks)):
        rows, columns = linear_sum_assignment(costs[scan])
        owner[scan] = -1
        owner[scan.start + rows] = columns
    owner[costs[bearings, owner] >= gate**2] = -1
    return Fit(tracks, owner, np.where(owner >= 0, residuals[bearings, owner], 0.0))


def jacobian(scans: Scans, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """The derivative of the bearings with respect to their track: tracks × unknowns × scans."""
    J = np.empty((len(east), scans.unknowns, len(scans.time)))
    squared = east**2 + north**2 + 1e-18
    J[:, 0], J[:, 1] = north / squared, -east / squared
    if scans.moving:
        J[:, 2:] = J[:, :2] * scans.time
    return J


def gauss_newton(scans: Scans, tracks: np.ndarray, seen: np.ndarray, steps: int) -> np.ndarray:
    """Fit each track to its row of `seen`. Damped, as short windows are nearly degenerate."""
    size = scans.unknowns
    hit = ~np.isnan(seen) * scans.weight
    seen = np.nan_to_num(seen)
    east, north = scans.offsets(tracks)
    residual = hit * wrap(seen - np.arctan2(east, north))
    damping = np.full(len(tracks), 1e-6)
    for _ in range(steps):
        J = jacobian(scans, east, north) * hit[:, None]
        normal = J @ J.swapaxes(1, 2)
        ridge = damping * np.trace(normal, axis1=1, axis2=2) + 1e-30
        step = np.linalg.solve(
            normal + ridge[:, None, None] * np.eye(size), J @ residual[..., None]
        )
        reach = STRIDE * np.sqrt(np.mean(east**2 + north**2, axis=1))
        shrink = np.minimum(1, reach / (np.sqrt(np.sum(step**2, axis=(1, 2))) + 1e-30))
        trial = tracks.copy()
        trial[:, :size] += shrink[:, None] * step[..., 0]
        trial_east, trial_north = scans.offsets(trial)
        after = hit * wrap(seen - np.arctan2(trial_east, trial_north))
        better = np.sum(after**2, axis=1) <= np.sum(residual**2, axis=1)
        damping = np.where(better, damping / 100, np.maximum(100 * damping, 1e-3))
        damping = np.maximum(damping, 1e-13)
        tracks = np.where(better[:, None], trial, tracks)
        east = np.where(better[:, None], trial_east, east)
        north = np.where(better[:, None], trial_north, north)
        residual = np.where(better[:, None], after, residual)
    return tracks


def iterate(scans: Scans, fit: Fit, gate: float = UNGATED, steps: int = 3) -> Fit:
    return assign(scans, gauss_newton(scans, fit.tracks, fit.seen(scans), steps), gate)


def relax(scans: Scans, tracks: np.ndarray, gate: float = UNGATED, most: int = 50) -> Fit:
    fit = assign(scans, tracks, gate)
    if not len(tracks):
        return fit
    for _ in range(most):
        before, fit = fit, iterate(scans, fit, gate, steps=2)
        if before.cost(gate) - fit.cost(gate) <= SETTLED * fit.residual @ fit.residual:
            break
    return fit


def anneal(
    scans: Scans, tracks: np.ndarray, seen: np.ndarray, temperature: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Metropolis swaps of bearings within each scan, then the best tracks for the outcome."""
    predicted = scans.predict(tracks)
    seen = seen.copy()
    every = np.arange(len(scans.time))
    for _ in range(len(tracks) * (len(tracks) - 1) // 2):
        a = rng.integers(len(tracks), size=len(every))
        pair = np.array([a, (a + rng.integers(1, len(tracks), size=len(every))) % len(tracks)])
        now, swapped = (
            np.nansum(wrap(seen[rows, every] - predicted[pair, every]) ** 2, axis=0)
            for rows in (pair, pair[::-1])
        )
        swap = swapped - now < 2 * temperature * rng.exponential(size=len(every))
        seen[pair[:, swap], every[swap]] = seen[pair[::-1][:, swap], every[swap]]
    return gauss_newton(scans, tracks, seen, 2), seen
