"""Boats that turn, appear and leave, and a score for paths, made without the product's code.

Boats are steered by heading and speed in steps of a second. Units are metres and seconds.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

STATIONS = ((0, 0), (9000, 500), (4000, -3000))
WATERS = ((1000, 4000), (8000, 9000))  # the corners between which boats start
SPEEDS = (1.5, 3.0)
KINDS = {
    "straight": {},
    "turns": {"turning": 2},
    "come_and_go": {"lives": [(0, 1), (0, 1), (0.5, 1), (0, 0.41)]},
    "compass": {"biases": (2, 0, 0)},
}


def voyage(rng, seconds, turns, wander):
    """The position in each second. It turns by 90° at `turns`, and circles back when far out."""
    place, heading = rng.uniform(*WATERS), rng.uniform(0, 2 * np.pi)
    speed, rate, places = rng.uniform(*SPEEDS), 0.0, []
    middle = np.mean(WATERS, axis=0)
    for second in range(seconds + 1):
        places.append(place)
        if second in turns:
            heading += rng.choice([-1, 1]) * np.pi / 2
        if wander and rng.random() < 1 / 120:  # a new helm order
            rate = np.radians(wander) * rng.normal() * (rng.random() < 0.5)
            speed = np.clip(speed + rng.normal(0, 0.7), 0, 8)
        ahead = np.array([np.sin(heading), np.cos(heading)])
        lost = second > 1200 and np.hypot(*(place - middle)) > 3500 and ahead @ (place - middle) > 0
        heading += np.radians(0.5) if lost else rate
        place = place + speed * ahead
    return np.array(places)


def boats(
    seed,
    count=4,
    scans=60,
    period=20,
    stations=STATIONS,
    turning=0,
    wander=0,
    lives=None,
    biases=0,
    drifts=0,
    sigma=0.5,
    lasting=0,
    misses=0,
    clutter=0,
    reach=np.inf,
    staggered=False,
):
    """The columns of a table of bearings, and those of the true paths.

    `wander` is the sd of the rate of turn in degrees a second. `lasting` is the sd in degrees of an
    error that lasts ten scans, for each station and boat. A station may be a function of time.
    Over the log, each compass moves from its bias by its entry of `drifts`.
    """
    rng, seconds = np.random.default_rng(seed), scans * period
    turns = range(30 * period, seconds, 60 * period)
    paths = [voyage(rng, seconds, turns if k < turning else (), wander) for k in range(count)]
    lives = seconds * np.array(lives or [(0, 1)] * count).reshape(-1, 2)
    biases, drifts, sigma = (np.broadcast_to(v, len(stations)) for v in (biases, drifts, sigma))
    slow, rows, truth = rng.normal(0, lasting, (len(stations), count)), [], []
    for start in range(0, seconds, period):
        alive = [k for k in range(count) if lives[k, 0] <= start < lives[k, 1]]
        truth += [(start, k + 1, *paths[k][start]) for k in alive]
        slow = 0.9 * slow + np.sqrt(1 - 0.9**2) * rng.normal(0, lasting, slow.shape)
        for s, station in enumerate(stations):
            time = start + (rng.integers(period) if staggered else 0)
            at = np.array(station(time) if callable(station) else station, float)
            seen = [
                (paths[k][time] - at, slow[s, k])
                for k in alive
                if rng.random() >= misses and np.hypot(*(paths[k][time] - at)) < reach
            ]
            seen += [(rng.uniform(*WATERS) - at, 0) for _ in range(rng.poisson(clutter))]
            for index in rng.permutation(len(seen)):
                offset, error = seen[index]
                degrees = np.degrees(np.arctan2(*offset)) + biases[s] + error
                degrees += drifts[s] * time / seconds
                rows.append((time, s, *at, (degrees + rng.normal(0, sigma[s])) % 360))
    bearings = dict(zip(("time", "sensor", "x", "y", "bearing"), np.array(rows).T, strict=True))
    bearings["sensor"] = [f"s{index:.0f}" for index in bearings["sensor"]]
    return bearings, dict(
        zip(("time", "target", "x", "y"), np.reshape(truth, (-1, 4)).T, strict=True)
    )


def judge(paths, truth, within=120, life=0.8):
    """Pair each true target with one track, which must last for the share `life` of its life.

    Returns the number of tracks, how many targets are followed `within` that RMS distance, each
    paired target's RMS distance, and the share of their positions inside the 95% ellipses.
    """
    paths, truth = ({k: np.asarray(v, float) for k, v in t.items()} for t in (paths, truth))
    tracks, targets = np.unique(paths["target"]), np.unique(truth["target"])
    rms, inside = np.full((len(targets), len(tracks)), 1e9), {}
    for i, j in np.ndindex(rms.shape):
        true, mine = truth["target"] == targets[i], paths["target"] == tracks[j]
        times, known = truth["time"][true], paths["time"][mine]
        both = (known.min() <= times) & (times <= known.max())
        if both.mean() >= life:
            at = {key: np.interp(times[both], known, paths[key][mine]) for key in paths}
            dx, dy = (at[key] - truth[key][true][both] for key in "xy")
            rms[i, j] = np.sqrt(np.mean(dx**2 + dy**2))
            inside[i, j] = (dx / at["se_x"]) ** 2 + (dy / at["se_y"]) ** 2 <= 5.991
    pairs = zip(*linear_sum_assignment(np.minimum(rms, 10 * within)), strict=True)
    pairs = [pair for pair in pairs if pair in inside]
    errors = np.array([rms[pair] for pair in pairs])
    covered = np.concatenate([inside[pair] for pair in pairs]).mean() if pairs else np.nan
    return {
        "tracks": len(tracks),
        "followed": int(np.sum(errors <= within)),
        "solved": len(tracks) == len(targets) == np.sum(errors <= within),
        "errors": errors,
        "covered": covered,
    }
