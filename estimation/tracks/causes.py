"""Why a solution does not fit. Each cause is named only if allowing for it mends the misfit.

What no cause explains is left to be called a local minimum.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from . import bends
from .calibration import (
    MOST_SENSORS,
    Calibration,
    Estimate,
    Solution,
    calibrated,
    estimate,
    likely_off,
)
from .fitting import Fit, assign, relax
from .quality import PATCHY, doubtful, steady, usual_noise
from .search import Search
from .swinging import swung

# A change of velocity's gain over the discord. By chance, F with 2 and 9 degrees of freedom is as
# large once in 600 times.
CLEAR = 14.0
CLEAR_LIFE = 12.0  # log-likelihood; chance gives 6 or less, as the best of about 1,000 stretches
ABSENT = 0.35  # a target is absent where it is detected at less than this share of its rate
FEWEST = 24  # bearings from which a path is judged
PARTS = ((-1, -0.2), (0.2, 1), (-0.4, 0.4))  # of the time, in which overlooked targets are sought
FEWER = 0.7  # bearings that a scan must lack on average, where a target is hidden
MISFIT = 0.3  # the share of the residuals' variance that lasts, where a model is plainly wrong
WIDENINGS = 5  # of the gate, each by half at most


class Cause(NamedTuple):
    """`subjects` are tracks, or for `compass` a sensor. A target without a track gives none."""

    kind: Literal["turn", "life", "moving", "compass", "count", "noise", "unseen"]
    subjects: tuple[int, ...]
    values: tuple[float, ...]  # any time; start and end; none; bias and se; count; sigma; none


def explain(search: Search, fit: Fit, trusted: bool, thorough: bool) -> list[Cause]:
    """The causes of the first kind that explains the misfit, if there is one.

    `trusted` says that the compasses were taken to be true. `thorough` says that the search leaves
    most tracks right, even in a local minimum.
    """
    rng = np.random.default_rng(0)
    if not search.scans.moving and (found := _moving(search, fit, rng)):
        return found
    if not np.any(fit.owner >= 0):
        return []
    if not thorough and _escapes(search, fit, rng):
        return []
    if trusted and (found := _compasses(search, fit, rng)):
        return found
    if thorough and (noisier := _noisier(search, fit)):
        return _paths(*noisier) or [Cause("noise", (), (noisier[0].sigma,))]
    return _paths(search, fit) or _count(search, fit, rng) or _unseen(search, fit)


def mimicked(raw: Search, solution: Solution, found: Estimate) -> Fit | None:
    """A fit with true compasses, if the biases that were found only stand in for turns or lives.

    Biases can bend such paths nearly straight, and move them far in doing so. They leave a misfit,
    which a compass that is really off does not. Every processor draws the same numbers here, so
    that all decide alike.
    """
    _, search, fit = solution
    misfit = found.lasting > MISFIT or _in_doubt(search, fit)
    if not (misfit and likely_off(found.bias, found.se_bias).any()):
        return None
    plain = raw.build(fit.tracks[:0], np.random.default_rng(0))
    return plain if np.any(plain.owner >= 0) and _paths(raw, plain) else None


def _in_doubt(search: Search, fit: Fit) -> bool:
    """Whether a track is doubtful, even at the noise of the better ones if that is more."""
    sigma = max(search.sigma, usual_noise(search.scans, fit))
    return bool(doubtful(search.scans, fit, sigma).any())


def _escapes(search: Search, fit: Fit, rng: np.random.Generator) -> bool:
    """Whether a better search mends a doubtful solution, which proves it a local minimum."""
    if not doubtful(search.scans, fit, search.sigma).any():
        return False
    found = min((search.build(fit.tracks[:0], rng) for _ in range(2)), key=search.cost)
    return steady(search.scans, found) and not doubtful(search.scans, found, search.sigma).any()


def _noisier(search: Search, fit: Fit) -> tuple[Search, Fit] | None:
    """The search and fit at the noise of the better tracks, if that is more and leaves no doubt."""
    stated = search.sigma
    for _ in range(WIDENINGS):
        if (sigma := search.noise(fit)) < 1.1 * search.sigma:
            break
        search = replace(search, sigma=sigma)
        fit = relax(search.scans, fit.tracks, search.gate, most=4)
    mended = search.sigma > stated and not _in_doubt(search, fit)
    return (search, fit) if mended else None


def _moving(search: Search, fit: Fit, rng: np.random.Generator) -> list[Cause]:
    """Fixed targets whose bearings a moving one explains better."""
    scans = replace(search.scans, moving=True)
    if not np.ptp(scans.time):
        return []
    free = Search(scans, search.sigma, None)
    start = relax(scans, fit.tracks, free.gate, most=12).tracks
    moved = min((free.build(kept, rng) for kept in (start, start[:0])), key=free.cost)
    if free.cost(moved) >= replace(search, count=None).cost(fit):
        return []
    paths = [
        bends.follow(scans, moved.owner == index, moved.tracks[index], free.gate, free.sigma, 0)
        for index in np.flatnonzero(moved.hits >= FEWEST)
    ]
    clear = _clear([bends.movement(path) for path in paths if len(path.time)])
    if not any(clear):
        return []
    held = np.isin(moved.owner, np.flatnonzero(moved.hits >= FEWEST)[clear])
    taken = np.bincount(fit.owner[held] + 1, minlength=len(fit.tracks) + 1)[1:]
    return [Cause("moving", tuple(np.flatnonzero(taken > fit.hits / 2).tolist()), ())]


def _compasses(search: Search, fit: Fit, rng: np.random.Generator) -> list[Cause]:
    """Compasses that a calibration finds to be off, if that leaves no doubt."""
    sensors = search.scans.sensor.max() + 1
    if sensors > MOST_SENSORS:
        return []
    best = calibrated(search, Solution(Calibration.none(sensors), search, fit))
    best = swung(search, best, rng)
    if _in_doubt(best.search, best.fit):
        return []
    found = estimate(search.scans, best.calibration, best.fit.tracks, search)
    off = np.flatnonzero(likely_off(found.bias, found.se_bias)).tolist()
    return [Cause("compass", (s,), (float(found.bias[s]), float(found.se_bias[s]))) for s in off]


def _paths(search: Search, fit: Fit) -> list[Cause]:
    """Turns and short lives."""
    scans = search.scans
    if not scans.moving and len(np.unique(scans.position, axis=0)) > len(np.unique(scans.sensor)):
        return []  # a sensor that travels sees a fixed target only while it passes
    pool = np.append(doubtful(scans, fit, search.sigma), True)[fit.owner]
    tracks = np.vstack([fit.tracks, _overlooked(search, fit)])
    speeds, paths = np.hypot(*tracks[:, 2:].T), {}
    for index, track in enumerate(tracks):
        if np.sum(free := pool | (fit.owner == index)) >= FEWEST:
            speed = max(speeds[index], np.median(speeds))
            path = bends.follow(scans, free, track, search.gate, search.sigma, speed)
            if len(path.time) >= FEWEST:
                paths[index] = path
    turns = [bends.turn(path) for path in paths.values()]
    lives = [bends.life(scans.time, path.seen) for path in paths.values()]
    weaving = _clear([bends.weave(path) for path in paths.values()])
    usual = max((life.inside for life in lives), default=0)
    found = []
    tested = zip(paths, turns, _clear(turns), weaving, lives, strict=True)
    for index, turn, clear, weaves, life in tested:
        subjects = (index,) if index < len(fit.tracks) else ()
        if life.inside < PATCHY * usual:
            continue
        if life.evidence > CLEAR_LIFE and life.outside < ABSENT * life.inside:
            found.append(Cause("life", subjects, (life.start, life.end)))
        elif clear and scans.moving:
            found.append(Cause("turn", subjects, (turn.time,)))
        elif weaves and scans.moving:
            found.append(Cause("turn", subjects, ()))
    if any(cause.kind == "turn" and cause.subjects for cause in found):
        return [cause for cause in found if cause.subjects]  # the others may be its other leg
    return found


def _overlooked(search: Search, fit: Fit) -> np.ndarray:
    """Tracks among the unassigned bearings, which pay for themselves only in a part of the time."""
    scans, found, rng = search.scans, fit.tracks, np.random.default_rng(0)
    for start, end in PARTS:
        part = scans.of_scans((start <= scans.time) & (scans.time <= end))
        free = assign(part, found, search.gate).owner < 0
        if free.sum() >= FEWEST:
            more = Search(part.only(free), search.sigma, None).build(found[:0], rng)
            found = np.vstack([found, more.tracks[more.hits >= FEWEST]])
    return found[len(fit.tracks) :]


def _clear(changes: list[bends.Change]) -> list[bool]:
    """A track's own discord has few degrees of freedom, so that of the others counts too."""
    usual = max(1.0, float(np.median([change.discord for change in changes] or [0])))
    return [change.gain > CLEAR * max(usual, change.discord) for change in changes]


def _count(search: Search, fit: Fit, rng: np.random.Generator) -> list[Cause]:
    """A stated number of targets, where another leaves no doubt."""
    scans = search.scans
    spare = steady(scans, fit) and np.sum(fit.owner < 0) > fit.hits.max() / 2
    if search.count is None or not (doubtful(scans, fit, search.sigma).any() or spare):
        return []
    free = replace(search, count=None)
    found = min((free.build(kept, rng) for kept in (fit.tracks, fit.tracks[:0])), key=free.cost)
    sound = steady(scans, found) and not doubtful(scans, found, search.sigma).any()
    if sound and len(found.tracks) != search.count and free.cost(found) < free.cost(fit):
        return [Cause("count", (), (len(found.tracks),))]
    return []


def _unseen(search: Search, fit: Fit) -> list[Cause]:
    """Doubtful tracks whose misses lie in scans that have a bearing fewer: nothing was reported."""
    scans, sizes = search.scans, np.diff(search.scans.starts)
    unsure, hit = np.flatnonzero(doubtful(scans, fit, search.sigma)), ~np.isnan(fit.seen(scans))
    hidden = [
        0 < fit.hits[index] < PATCHY * fit.hits.max()
        and sizes[hit[index]].mean() - sizes[~hit[index]].mean() > FEWER
        for index in unsure
    ]
    return [Cause("unseen", tuple(unsure.tolist()), ())] if hidden and all(hidden) else []
