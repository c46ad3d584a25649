"""Relaxation: the best bearings, lives and stubs for the paths, then the best paths for those."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sensorswarm.estimation.tracks.scans import wrap

from .detection import BIRTH, detection, misses_to_edges
from .model import NONE, Model, Stubs, Tracks, during
from .motion import GENTLE, LOOSEST, STRAIGHT, smooth
from .smoother import EDGE_UNKNOWNS, bearing_variances, converged, linearise, posterior, smoothed

GATE = 4.5  # sd of the predicted residual
REACH = 4.0  # a track grows only while its predicted bearing's sd is below so many of the noise
GROWING = 1e-3  # the weight of a claim from outside a track's life, against those of the living
SETTLED = 0.05  # the gain in score at which relaxation ends


class Forecast(NamedTuple):
    """What tracks expect of each scan: tracks × scans."""

    bearing: np.ndarray
    variance: np.ndarray  # of the prediction
    rate: np.ndarray  # of detection
    miss: np.ndarray  # the log-probability of a miss
    alive: np.ndarray


def relax(model: Model, tracks: Tracks, most: int = 8) -> Tracks:
    """The best solution met on the way. `tracks` must have been fitted under this model."""
    best = tracks = tracks.take(tracks.score > 0)
    for _ in range(most):
        if not tracks.size:
            break
        changed = reassign(model, tracks)
        same = np.array_equal(changed.seen, tracks.seen) and np.array_equal(
            changed.links, tracks.links
        )
        tracks = converged(model, changed)
        tracks = tracks.take(tracks.score > 0)
        gain = tracks.total - best.total
        best = tracks if gain > -SETTLED else best
        if same or gain < SETTLED:
            break
    return best


def settle(model: Model, tracks: Tracks) -> Tracks:
    """As `relax`, for tracks that may share bearings, or that another model was fitted to."""
    if not tracks.size:
        return tracks
    return relax(model, converged(model, reassign(model, converged(model, tracks.unlinked()))))


def reassign(model: Model, tracks: Tracks) -> Tracks:
    tracks = tracks._replace(seen=assign(model, forecast(model, tracks), tracks.links))
    return tracks._replace(links=_link(model, tracks)) if model.edges != (None, None) else tracks


def forecast(model: Model, tracks: Tracks) -> Forecast:
    window, found = model.window, detection(model, tracks)
    return Forecast(
        bearing=window.predict(tracks.path),
        variance=bearing_variances(model, tracks.path, smoothed(model, tracks)),
        rate=found.rate[:, window.scans.sensor],
        miss=found.miss,
        alive=tracks.alive(window),
    )


def forecast_along(model: Model, paths: np.ndarray, lives: np.ndarray) -> Forecast:
    """Of paths that are taken on trust from their first time to their last, and not beyond."""
    scans = model.window.scans
    alive = during(lives, scans.time)
    variance = np.where(alive, 0, 2 * REACH**2 * model.variance)
    rate = np.broadcast_to(model.sensors.detection[scans.sensor], alive.shape)
    bearing = model.window.predict(paths)
    return Forecast(bearing, variance, rate, np.log1p(-rate) * model.window.in_view(bearing), alive)


def assign(model: Model, expected: Forecast, links: np.ndarray) -> np.ndarray:
    """In each scan, no two tracks take the same bearing, and those that are alive choose first."""
    scans = model.window.scans
    gain = _gains(model, expected, model.angle, scans.scan)
    claim = gain * np.where(expected.alive, 1, GROWING)[:, scans.scan]
    owner, bearings = claim.argmax(axis=0), np.arange(len(scans.angle))
    for scan in scans.contested(owner, claim[owner, bearings] > 0, len(claim)):
        rows, columns = linear_sum_assignment(claim[:, scan], maximize=True)
        owner[scan] = NONE
        owner[scan.start + columns] = rows
    taken = np.flatnonzero((owner != NONE) & (claim[owner, bearings] > 0))
    seen, gains = np.full(expected.bearing.shape, NONE), np.zeros(expected.bearing.shape)
    seen[owner[taken], scans.scan[taken]] = taken
    gains[owner[taken], scans.scan[taken]] = gain[owner[taken], taken]
    return seen if model.window.resting else _within_life(seen, gains, expected, links)


def nearest(model: Model, expected: Forecast, free: np.ndarray) -> np.ndarray:
    """For rival candidates: each takes the nearest `free` bearing, whatever the others do."""
    scans = model.window.scans
    left = scans.only(free)
    columns = np.unique(scans.scan[free])
    seen = np.full(expected.bearing.shape, NONE)
    read = wrap(expected.bearing[:, columns] + model.bias[columns])
    seen[:, columns] = np.flatnonzero(free)[left.nearest(read)[0]]
    gains = (seen != NONE) * _gains(model, expected, model.angle[seen], slice(None))
    seen[gains <= 0] = NONE
    return (
        seen
        if model.window.resting
        else _within_life(seen, gains, expected, np.full((len(seen), 2), NONE))
    )


def in_pairs(model: Model, rivals: Tracks, allowed: np.ndarray) -> np.ndarray:
    """As `assign`, for each two rows of `rivals` by themselves, and their row of `allowed`."""
    scans, expected = model.window.scans, forecast(model, rivals)
    partner, bearings = np.arange(rivals.size) ^ 1, np.arange(len(scans.angle))
    gain = _gains(model, expected, model.angle, scans.scan) * allowed.repeat(2, axis=0)

    def best(gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        most = np.maximum.reduceat(gain, scans.starts[:-1], axis=1)
        found = np.where((gain == most[:, scans.scan]) & (gain > 0), bearings, NONE)
        return np.maximum.reduceat(found, scans.starts[:-1], axis=1), most

    first, most = best(gain)
    second, less = best(gain * (first[partner][:, scans.scan] != bearings))
    loss = (most - less) * np.where(expected.alive, 1, GROWING)
    yields = loss[::2] < loss[1::2]  # of two that want one bearing, the one that loses less
    yields = np.stack([yields, ~yields], axis=1).reshape(first.shape)
    seen, gains = np.where(yields, second, first), np.where(yields, less, most)
    return seen if model.window.resting else _within_life(seen, gains, expected, rivals.links)


def _gains(
    model: Model, expected: Forecast, angles: np.ndarray, scan: np.ndarray | slice
) -> np.ndarray:
    """The score for taking a bearing instead of a miss, or 0 if that is no gain."""
    ratio = expected.variance / model.variance
    best = model.peak + np.log(expected.rate / (1 - expected.rate)) - np.log1p(ratio) / 2
    best[~expected.alive & (ratio > REACH**2)] = 0
    squares = wrap(angles - expected.bearing[:, scan]) ** 2
    squares /= (model.variance + expected.variance)[:, scan]
    return np.asarray(np.maximum(best[:, scan] - squares / 2, 0) * (squares < GATE**2))


def _within_life(
    seen: np.ndarray, gains: np.ndarray, expected: Forecast, links: np.ndarray
) -> np.ndarray:
    """Keeps each track's bearings in the run of scans that gains most."""
    net = gains + expected.miss
    sums = np.hstack([np.zeros((len(net), 1)), net.cumsum(axis=1)])
    opening, closing = sums + BIRTH, sums - BIRTH
    opening[:, 0], closing[:, -1] = 0, sums[:, -1]
    opening[links[:, 0] != NONE, 0] -= 2 * BIRTH
    closing[links[:, 1] != NONE, -1] += 2 * BIRTH
    stop = (closing - np.minimum.accumulate(opening, axis=1)).argmax(axis=1)[:, None]
    places = np.arange(sums.shape[1])
    start = np.where(places <= stop, opening, np.inf).argmin(axis=1)[:, None]
    return np.where((start <= places[:-1]) & (places[:-1] < stop), seen, NONE)


def _link(model: Model, tracks: Tracks) -> np.ndarray:
    """At each edge in turn, the best pairing of the tracks with the stubs."""
    links, miss = np.full_like(tracks.links, NONE), detection(model, tracks).miss
    for side, stubs in enumerate(model.edges):
        if stubs is None or not len(stubs.gain):
            continue
        loose = tracks._replace(links=links)
        gains = _overlaps(model, loose, stubs, side) + BIRTH
        gains = np.maximum(gains + misses_to_edges(model, loose, miss)[:, [side]], 0)
        rows, columns = linear_sum_assignment(gains, maximize=True)
        links[rows, side] = np.where(gains[rows, columns] > 0, columns, NONE)
    return links


def _overlaps(model: Model, tracks: Tracks, stubs: Stubs, side: int) -> np.ndarray:
    """Tracks × stubs: the gain in evidence. To meet a stub, a track may manoeuvre more, or turn."""
    level, unknowns = tracks.motion[:, 0], EDGE_UNKNOWNS[side]
    near_edge = np.full(tracks.size, len(model.window.spans) - 2 if side else 1)
    motions = [
        tracks.motion,
        smooth(np.clip(level + 2, GENTLE, LOOSEST), tracks.size),
        np.column_stack([np.maximum(level, STRAIGHT), near_edge]),
    ]
    motions = motions[:1] if model.window.resting else motions
    linear = linearise(model, tracks).take(np.tile(np.arange(tracks.size), len(motions)))
    own = posterior(model, linear, np.concatenate(motions))
    P = own.corner(unknowns)
    gap = stubs.mean - (linear.path + own.step).reshape(len(P), 1, -1)[..., unknowns]
    gap = np.einsum("sij,tsi->tsj", stubs.root, gap)  # in the stub's own sd
    S = np.eye(4) + stubs.root.swapaxes(1, 2) @ P[:, None] @ stubs.root
    squares = np.sum(gap * np.linalg.solve(S, gap[..., None])[..., 0], axis=2)
    joint = own.evidence[:, None] + stubs.gain - (squares + np.linalg.slogdet(S)[1]) / 2
    best = joint.reshape(len(motions), tracks.size, -1).max(axis=0)
    return np.asarray(best - own.evidence[: tracks.size, None])
