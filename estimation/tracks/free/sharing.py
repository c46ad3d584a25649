"""What a window has for the neighbour on one side, and what that neighbour makes of it.

Its tracks in the segment that they share are a *proposal*, to start from. What its other segment
and all beyond say of each track is a *stub*. A window and its stubs so count every bearing once,
and its paths are those of a smoother over the whole log.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .births import tracks_along
from .detection import BIRTH, detection, misses_to_edges
from .model import NONE, Model, Stubs, Tracks
from .motion import STRAIGHT, speeds
from .smoother import fit, linearise, posterior
from .window import interpolation

EARLY, LATE = 0, 1
NO_STUBS = Stubs(np.empty((0, 4)), np.empty((0, 4, 4)), np.empty(0))


class Proposal(NamedTuple):
    paths: np.ndarray  # at the knots of the shared segment
    lives: np.ndarray  # tracks × 2: the first and last time


def segment(model: Model, middle: int, side: int) -> np.ndarray:
    """The indices of the knots in one half of the window."""
    return np.arange(middle, len(model.window.knots)) if side == LATE else np.arange(middle + 1)


def proposal(model: Model, tracks: Tracks, middle: int, side: int) -> Proposal:
    window, knots = model.window, segment(model, middle, side)
    start, end = window.knots[knots[[0, -1]]]
    first, last = tracks.lives(window)
    lives = np.column_stack([np.maximum(first, start), np.minimum(last, end)])
    present = lives[:, 0] <= lives[:, 1]
    return Proposal(tracks.path[present][:, knots], lives[present])


def proposed(model: Model, middle: int, proposals: dict[int, Proposal]) -> Tracks:
    """The tracks of the proposals from one side or both, fitted to this window's bearings."""
    knots, paths, lives = model.window.knots, [], []
    for side, offer in proposals.items():
        paths.append(interpolation(knots[segment(model, middle, side)], knots) @ offer.paths)
        ends = np.nextafter(knots[middle], -np.inf) if side == EARLY else np.inf
        lives.append(np.minimum(offer.lives, ends))
    return tracks_along(model, np.concatenate(paths), np.concatenate(lives))


def stubs(model: Model, tracks: Tracks, middle: int, side: int) -> Stubs:
    """For the neighbour on `side`, whose window starts or ends at this one's middle."""
    window = model.window
    theirs = (window.scans.time >= window.knots[middle]) == (side == LATE)
    links = tracks.links.copy()
    links[:, side] = NONE
    half = tracks._replace(seen=np.where(theirs, NONE, tracks.seen), links=links)
    half = half.take((half.seen != NONE).any(axis=1) | (links != NONE).any(axis=1))
    if not half.size:
        return NO_STUBS
    early, late = model.edges
    closed = replace(model, edges=(early, NO_STUBS) if side == LATE else (NO_STUBS, late))
    scored = fit(closed, half)
    # The motion is the one that all my bearings show. Whether it rests, each window decides.
    motion = np.column_stack([np.maximum(half.motion[:, 0], STRAIGHT), half.motion[:, 1]])
    linear = linearise(closed, half)
    own = posterior(closed, linear, motion)
    first = middle if side == LATE else middle - 1
    unknowns = slice(2 * first, 2 * first + 4)
    covariance = own.corner(unknowns)
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 1e-14 * variances.max(axis=1, keepdims=True))
    speed = speeds(motion[:, 0], model.sigma, linear.range)
    prior = 2 * np.log(linear.range * speed * (window.knots[first + 1] - window.knots[first]))
    misses = misses_to_edges(closed, half, detection(closed, half).miss * ~theirs)[:, side]
    # A link replaces a birth's prior by the stub's density, and spares the outside track its death.
    # If that track alone scores below clutter, the link must make up for it.
    density = prior - np.log(variances).sum(axis=1) / 2
    return Stubs(
        mean=(half.path + own.step).reshape(half.size, -1)[:, unknowns],
        root=axes / np.sqrt(variances)[:, None],
        gain=density + BIRTH + misses + np.minimum(scored.score, 0),
    )
