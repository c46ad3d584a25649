"""How a target may move: the prior of a path.

Its acceleration is white noise, whose strength is a rung of a ladder. It may also turn sharply once
in a window. Strengths are in resolutions: the distance that the noise subtends at its range.
"""

from typing import NamedTuple

import numpy as np

from .window import Window

LEVELS = np.array([0.1, 0.1, 1, 3, 10, 30, 100, 300, 1500])  # √q
AT_REST, STRAIGHT, GENTLE, AGILE, LOOSEST = 0, 1, 3, 4, len(LEVELS) - 1
ROUGH_LEVELS = (STRAIGHT, GENTLE, AGILE + 1)  # enough to rank candidates
NO_TURN = -9  # in place of an inner knot; far enough from all to touch none
TURN_SHAPE = np.array([1, 0.2, 0])  # the share of a turn's variance at its knot, and beside it
SPEED = 0.3  # the sd of a velocity, and of its change in a turn, in ranges a segment
RESTING_SPEED = 0.1  # that of a target at rest, in resolutions a segment


class Prior(NamedTuple):
    """A quadratic in the step from the paths. x and y have the same, and are independent."""

    diagonals: np.ndarray  # 3 × tracks × knots: the information's diagonal, and the two below it
    gradient: np.ndarray  # tracks × knots × 2
    value: np.ndarray  # the log-density at no step, but for a power of 2π


def prior(
    window: Window,
    path: np.ndarray,
    motion: np.ndarray,
    sigma: float,
    distance: np.ndarray,
    at: np.ndarray,
) -> Prior:
    """`motion` has each track's level and turn. In the interval `at`, a track may have any velocity
    up to about its `speeds`, and be anywhere within its `distance` from the sensors."""
    level, turn = motion.T
    resolution, each = sigma * distance, np.arange(len(path))
    turning = TURN_SHAPE[np.minimum(np.abs(np.arange(len(window.spans)) - turn[:, None]), 2)]
    variance = np.outer((LEVELS[level] * resolution) ** 2, window.spans)  # of each bend
    variance += turning * (SPEED * distance[:, None]) ** 2
    speed = speeds(level, sigma, distance)
    moving = window.velocities[at] / speed[:, None]

    diagonals = (1 / variance) @ window.bend_products
    diagonals[0] += moving**2
    diagonals[1, :, :-1] += moving[:, :-1] * moving[:, 1:]
    diagonals[0, each, at] += 1 / distance**2

    xy = np.moveaxis(path, 2, 0).copy()  # 2 × tracks × knots, for two large products
    bends, velocity = xy @ window.bends.T, np.sum(moving * xy, axis=2, keepdims=True)
    strain = bends / variance
    squares = np.sum(bends * strain, axis=(0, 2)) + np.sum(velocity**2, axis=(0, 2))
    normaliser = 2 * np.log(distance * speed) + np.log(variance).sum(axis=1)
    normaliser += 2 * np.log(np.diff(window.knots)).sum()  # from velocities to positions
    gradient = np.moveaxis(-strain @ window.bends - moving * velocity, 0, 2)
    return Prior(diagonals, gradient, -squares / 2 - normaliser)


def speeds(level: np.ndarray, sigma: float, distance: np.ndarray) -> np.ndarray:
    """The sd of each track's velocity. An agile one may be as fast as it can get in a segment."""
    moving = np.maximum(SPEED, LEVELS[level] * sigma)
    return np.asarray(distance * np.where(level == AT_REST, RESTING_SPEED * sigma, moving))


def smooth(levels: np.ndarray | int, tracks: int) -> np.ndarray:
    """The motions of tracks that do not turn sharply."""
    return np.column_stack([np.broadcast_to(levels, tracks), np.full(tracks, NO_TURN)])


def sharpest(window: Window, path: np.ndarray) -> np.ndarray:
    """For each path, the inner knot at which it accelerates most."""
    return np.asarray((np.linalg.norm(window.bends @ path, axis=2) / window.spans).argmax(axis=1))
