"""Untangles two tracks that have some of each other's bearings.

Seen from one sensor, two tracks may pass so close that each goes on with the other's bearings.
Relaxation cannot undo that, as every single scan is assigned well. A track is pinned down by its
bearings at both ends of time, so exchanging some of those between two tracks tries every such slip.
"""

import itertools

import numpy as np

from .fitting import Fit, gauss_newton
from .scans import Scans, wrap
from .seeding import lines, solve_lines

TRIED = 6  # exchanges for each track, the most plausible first
CHANCE = 0.5  # of the gate
ROUNDS = 3  # of relaxation for each


def untangle(scans: Scans, fit: Fit, gate: float, rng: np.random.Generator) -> np.ndarray | None:
    """Tracks after the best exchanges that share no track, or None if none fits better."""
    if len(fit.tracks) < 2 or not scans.moving:
        return None
    pairs, trials = _exchanges(scans, fit.tracks, gate, rng)
    seen = fit.seen(scans)[pairs]  # exchanges × 2 × scans
    before = _shared_out(scans, fit.tracks[pairs], seen, gate)[1]
    for width in np.geomspace(3 * gate, gate, ROUNDS):
        taken = _shared_out(scans, trials, seen, width)[0].reshape(-1, len(scans.time))
        trials = gauss_newton(scans, trials.reshape(-1, 4), taken, 1).reshape(-1, 2, 4)
    gains = before - _shared_out(scans, trials, seen, gate)[1]
    tracks = fit.tracks.copy()
    changed: set[int] = set()
    for best in np.argsort(-gains, kind="stable"):
        if gains[best] > 1e-3 * gate**2 and changed.isdisjoint(pairs[best]):
            tracks[pairs[best]] = trials[best]
            changed.update(pairs[best])
    return tracks if changed else None


def _exchanges(
    scans: Scans, tracks: np.ndarray, gate: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of tracks, and what an exchange makes of them, if straight lines can still fit it."""
    sensors = rng.permutation(np.unique(scans.sensor))[:3]
    own = [np.flatnonzero(scans.sensor == sensor) for sensor in sensors]
    places = [np.linspace(0, len(s) - 1, 6 // len(own)).astype(int) for s in own]
    ends = scans.of_scans(np.concatenate([s[at] for s, at in zip(own, places, strict=True)]))
    masks = np.array(list(itertools.product((0, 1), repeat=len(ends.time))))
    masks = masks[1 : len(masks) // 2]
    pairs = np.transpose(np.triu_indices(len(tracks), 1))
    sources = pairs[:, np.stack([masks, 1 - masks], axis=1)].reshape(-1, len(ends.time))
    angles = ends.predict(tracks)[sources, np.arange(len(ends.time))]
    rows = lines(ends.time, ends.position, angles)
    trials = solve_lines(rows.swapaxes(1, 2) @ rows, 4)
    misfit = np.abs(wrap(angles - ends.predict(trials))).reshape(-1, 2 * len(ends.time)).max(axis=1)
    # Partly by chance, so that every processor and every call tries others.
    kept = np.argsort(misfit + rng.exponential(CHANCE * gate, len(misfit)))[: TRIED * len(tracks)]
    kept = kept[misfit[kept] < 2 * gate]
    return pairs.repeat(len(masks), axis=0)[kept], trials.reshape(-1, 2, 4)[kept]


def _shared_out(
    scans: Scans, pairs: np.ndarray, seen: np.ndarray, gate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each scan's two bearings given to the two tracks in the better way, and the cost of all."""
    predicted = scans.predict(pairs.reshape(-1, 4)).reshape(seen.shape)
    straight, crossed = (
        np.fmin((wrap(s - predicted) * scans.weight) ** 2, gate**2) for s in (seen, seen[:, ::-1])
    )
    cross = (crossed.sum(axis=1) < straight.sum(axis=1))[:, None]
    costs, taken = np.where(cross, crossed, straight), np.where(cross, seen[:, ::-1], seen)
    return np.where(costs < gate**2, taken, np.nan), costs.sum(axis=(1, 2))
