"""A compass that is so far off that the search pairs its bearings with the wrong targets.

Small steps cannot mend that. But the other sensors' bearings cross at the targets, and at ghosts.
The sensor's own bearings keep one offset from all the targets, and another from each ghost. So the
commonest offset is a bias from which the search can start again.
"""

import numpy as np

from .calibration import Calibration, Solution, calibrated
from .scans import TURN, Scans, wrap
from .search import Search
from .seeding import lines, solve_lines

MOST_SUSPECTS = 6  # sensors that are tried
FEW_SENSORS = 3  # with no more, all biases come out wrong if one does
MOST_SCANS, MOST_VOTES = 40, 100_000  # that vote on one sensor's bias
WIDTH = 1.5  # sigmas on each side of an offset; a crossing has the noise of two bearings
COMMONER = 1.3  # how many times as common as none an offset must be, to be tried


def swung(raw: Search, solution: Solution, rng: np.random.Generator) -> Solution:
    """The best of this solution and those in which no compass, or one more, is far off."""
    sensors = len(solution.calibration.bias)
    if np.abs(solution.calibration.bias).max() > raw.sigma:  # perhaps from a wrong sigma
        solution = _restarted(raw, solution, np.zeros(sensors), rng)
    if len(np.unique(raw.scans.sensor)) < 3:
        return solution
    for sensor in _suspects(solution):
        bias = solution.calibration.bias * (sensors > FEW_SENSORS)
        scans = Calibration(bias, np.ones(sensors)).correct(raw.scans)
        if (offset := commonest_offset(scans, sensor, raw.sigma, rng)) is not None:
            bias[sensor] = wrap(bias[sensor] + offset)
            solution = _restarted(raw, solution, bias, rng)
    return solution


def commonest_offset(
    scans: Scans, sensor: int, sigma: float, rng: np.random.Generator
) -> float | None:
    """Of a sensor's bearings from the others' crossings; None if 0 is nearly as common."""
    offsets = _offsets(scans, sensor, rng)
    around, width = np.sort(np.concatenate([offsets, offsets + TURN])), WIDTH * sigma
    votes = np.searchsorted(around, around + 2 * width) - np.arange(len(around))
    if votes.max() < COMMONER * np.sum(np.abs(offsets) < width):
        return None
    return float(around[votes.argmax()] + width)


def _restarted(
    raw: Search, solution: Solution, bias: np.ndarray, rng: np.random.Generator
) -> Solution:
    """The better of the solution, and one that is built from nothing under these biases."""
    calibration, search, empty = Solution.of(
        raw, Calibration(bias, np.ones(len(bias))), np.empty((0, 4))
    )
    trial = calibrated(raw, Solution(calibration, search, search.build(empty.tracks, rng)))
    return min(solution, trial, key=lambda found: found.cost)


def _suspects(solution: Solution) -> np.ndarray:
    """First the sensors whose bearings have no track, or one that few other bearings share."""
    scans, fit = solution.search.scans, solution.fit
    sensors, sensor = np.unique(scans.sensor[scans.scan], return_inverse=True)
    company = np.bincount(sensor, np.append(fit.hits, 0)[fit.owner]) / np.bincount(sensor)
    return np.asarray(sensors[np.argsort(company, kind="stable")[:MOST_SUSPECTS]])


def _offsets(scans: Scans, sensor: int, rng: np.random.Generator) -> np.ndarray:
    """Its bearings less those of all crossings in two other sensors' nearest scans."""
    others = [np.flatnonzero(scans.sensor == s) for s in np.unique(scans.sensor) if s != sensor]
    rows = lines(scans.time[scans.scan], scans.position[scans.scan], scans.angle)
    moments, found = rows[:, :, None] * rows[:, None], []
    for scan in rng.permutation(np.flatnonzero(scans.sensor == sensor))[:MOST_SCANS]:
        pair = (others[index] for index in rng.choice(len(others), 2, replace=False))
        a, b = (own[np.abs(scans.time[own] - scans.time[scan]).argmin()] for own in pair)
        crossed = (moments[scans.scan == a, None] + moments[scans.scan == b]).reshape(-1, 5, 5)
        east, north = (solve_lines(crossed, 2)[:, :2] - scans.position[scan]).T
        found.append(wrap(scans.angle[scans.scan == scan, None] - np.arctan2(east, north)).ravel())
        if sum(map(len, found)) > MOST_VOTES:
            break
    return np.concatenate(found)
