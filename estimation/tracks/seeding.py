"""Starting tracks by triangulation.

A bearing puts its target on a line, which is one linear equation in the track. Bearings that cross
early, joined to bearings that cross late, give a candidate. The other scans then vote on it.
"""

import numpy as np

from .fitting import gauss_newton
from .scans import Scans, wrap

DRAWS, MOST_DRAWS = 4, 24  # of an early and a late window
CANDIDATES = 40  # for each track wanted; more windows are drawn until there are this many
MOST_CROSSINGS = 64  # kept from one window
ENDS = 0.3  # the share of the time, at each end, in which most windows lie
SIMULTANEOUS = 0.15  # time within which a third sensor can confirm a crossing; the whole is 2
SCREENED = 20  # bearings in the first vote, for each track wanted
REFINED = 20  # candidates kept after that vote, for each track wanted
AT_ONCE = 4  # tracks, or a third of those wanted if that is more
MOST_VOTES = 600_000  # candidates × scans in one vote


def lines(time: np.ndarray, position: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """[a b] with a · track = b, for a track that lies on each bearing's line at its time."""
    c, s = np.cos(angle), -np.sin(angle)
    return np.stack(
        [c, s, c * time, s * time, c * position[..., 0] + s * position[..., 1]], axis=-1
    )


def solve_lines(moments: np.ndarray, unknowns: int) -> np.ndarray:
    """Least-squares tracks from sums of [a b]ᵀ[a b]."""
    tracks = np.zeros((len(moments), 4))
    normal = moments[:, :unknowns, :unknowns] + 1e-12 * np.eye(unknowns)
    tracks[:, :unknowns] = np.linalg.solve(normal, moments[:, :unknowns, 4:])[..., 0]
    return tracks


def guess(scans: Scans, count: int, rng: np.random.Generator) -> np.ndarray:
    """Tracks at rest, at random within the region where bearings cross."""
    pairs = rng.integers(len(scans.angle), size=(400, 2))
    points = solve_lines(_moments(scans, pairs), 2)
    ahead = _ahead(scans, pairs, points) & _apart(scans, pairs)
    low, high = np.quantile(points[ahead] if ahead.any() else points, [0.1, 0.9], axis=0)
    return rng.uniform(low, high, (count, 4))


def seed(scans: Scans, count: int, gate: float, rng: np.random.Generator) -> np.ndarray:
    """Some of the `count` tracks, the best supported first.

    Among many, a ghost in a crowded part gets nearly as many votes as a true track. So only the
    surest are returned, and the caller asks again without their bearings.
    """
    if len(scans.time) < scans.unknowns:
        return np.empty((0, 4))
    candidates = straight_candidates(scans, count, gate, rng)
    surest = min(count, max(AT_ONCE, count // 3))
    return candidates[_pick(*_votes(scans, candidates, gate), surest, scans.unknowns)]


def straight_candidates(
    scans: Scans, count: int, gate: float, rng: np.random.Generator
) -> np.ndarray:
    """Rival tracks for `count` targets, each fitted to its nearest bearings."""
    candidates = (_joined if scans.moving else _crossed)(scans, count, rng)
    share = SCREENED * max(count, 4) / len(scans.angle)
    few = _sample(scans, min(share * len(scans.time), MOST_VOTES / (1 + len(candidates))), rng)
    votes = _votes(few, candidates, 1.5 * gate)[0].sum(axis=1)
    candidates = candidates[np.argsort(-votes, kind="stable")[: REFINED * (count + 1)]]
    for width in (1.5 * gate, gate):
        votes, bearings = _votes(scans, candidates, width)
        seen = np.where(votes > 0, scans.angle[bearings], np.nan)
        candidates = gauss_newton(scans, candidates, seen, 1)
    return candidates


def _sample(scans: Scans, size: float, rng: np.random.Generator) -> Scans:
    return scans.of_scans(rng.permutation(len(scans.time))[: max(12, int(size))])


def _votes(scans: Scans, tracks: np.ndarray, gate: float) -> tuple[np.ndarray, np.ndarray]:
    """From each scan: 1 for a bearing right on the track, down to 0 at the gate."""
    bearings, residuals = scans.nearest(scans.predict(tracks))
    return np.maximum(0, 1 - (residuals * scans.weight / gate) ** 2), bearings


def _pick(votes: np.ndarray, bearings: np.ndarray, count: int, unknowns: int) -> list[int]:
    """The best candidate, then the best on the bearings that are left, and so on."""
    picked: list[int] = []
    while len(picked) < count and len(votes):
        totals = votes.sum(axis=1)
        best = int(totals.argmax())
        if totals[best] < unknowns - 0.5:
            break
        picked.append(best)
        votes = np.where((bearings == bearings[best]) & (votes[best] > 0), 0, votes)
    return picked


def _moments(scans: Scans, groups: np.ndarray) -> np.ndarray:
    """For each row of bearings, the sum of [a b]ᵀ[a b]."""
    scan = scans.scan[groups]
    rows = lines(scans.time[scan], scans.position[scan], scans.angle[groups])
    return np.asarray(rows.swapaxes(1, 2) @ rows)


def _misfits(scans: Scans, groups: np.ndarray, points: np.ndarray) -> np.ndarray:
    offsets = points[:, None, :2] - scans.position[scans.scan[groups]]
    predicted = np.arctan2(offsets[..., 0], offsets[..., 1])
    return np.asarray(np.abs(wrap(scans.angle[groups] - predicted)))


def _ahead(scans: Scans, groups: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point is in front of its sensors: lines also cross behind them."""
    return np.asarray(_misfits(scans, groups, points).max(axis=1) < np.pi / 2)


def _apart(scans: Scans, pairs: np.ndarray) -> np.ndarray:
    """Whether the two bearings of each pair were taken from different places."""
    return np.asarray(np.ptp(scans.position[scans.scan[pairs]], axis=1).any(axis=1))


def _crossed(scans: Scans, count: int, rng: np.random.Generator) -> np.ndarray:
    """For fixed targets, any two bearings will do."""
    pairs = rng.integers(len(scans.angle), size=(3 * CANDIDATES * (count + 2), 2))
    points = solve_lines(_moments(scans, pairs), 2)
    return np.asarray(points[_apart(scans, pairs) & _ahead(scans, pairs, points)])


def _joined(scans: Scans, count: int, rng: np.random.Generator) -> np.ndarray:
    sensors = scans.sensor[scans.scan]
    by_sensor = [np.flatnonzero(sensors == sensor) for sensor in np.unique(sensors)]
    found, total = [], 0
    for draw in range(MOST_DRAWS):
        ends = rng.uniform(0, ENDS if draw < DRAWS else 0.5, 2)
        times = scans.time[(np.array([ends[0], 1 - ends[1]]) * (len(scans.time) - 1)).astype(int)]
        early, late = (_crossings(scans, by_sensor, time, count, rng) for time in times)
        found.append(solve_lines((early[:, None] + late).reshape(-1, 5, 5), 4))
        total += len(found[-1])
        if draw + 1 >= DRAWS and total >= CANDIDATES * count:
            break
    return np.concatenate(found)


def _crossings(
    scans: Scans, by_sensor: list[np.ndarray], time: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The moments of two or three bearings from about this time that may share a target."""
    windows = [_window(scans, by_sensor[i], time, count) for i in rng.permutation(len(by_sensor))]
    near = [w for w in windows if np.abs(scans.time[scans.scan[w]] - time).min() <= SIMULTANEOUS]
    if len(near) < 2:  # a lone sensor must cross its own bearings from another place
        other = by_sensor[rng.integers(len(by_sensor))]
        elsewhere = _window(scans, other, time - np.sign(time) * rng.uniform(0.3, 0.8), count)
        groups = _combinations([(near or windows)[0], elsewhere])
        return _moments(scans, rng.permutation(groups)[:MOST_CROSSINGS])
    groups = _combinations(near[:3])
    moments = _moments(scans, groups)
    misfit = _misfits(scans, groups, solve_lines(moments, 2)).max(axis=1)
    if len(near) == 2:
        return rng.permutation(moments[misfit < np.pi / 2])[:MOST_CROSSINGS]
    kept = min(3 * max(map(len, near[:3])), MOST_CROSSINGS)
    return moments[np.argsort(misfit, kind="stable")[:kept]]


def _window(scans: Scans, bearings: np.ndarray, time: float, count: int) -> np.ndarray:
    """A sensor's whole scans from this time on, until they may hold `count` targets."""
    scan = scans.scan[bearings]
    first = min(int(np.searchsorted(scans.time[scan], time)), max(0, len(scan) - count))
    last = min(first + max(1, int(0.8 * count)), len(scan)) - 1
    return np.asarray(bearings[(scan >= scan[first]) & (scan <= scan[last])][: MOST_CROSSINGS // 2])


def _combinations(windows: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*windows, indexing="ij"), axis=-1).reshape(-1, len(windows))
