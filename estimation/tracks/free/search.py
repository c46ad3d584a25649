"""Local search for the best solution of one window."""

from dataclasses import replace

import numpy as np

from .association import relax
from .births import births
from .calibration import evidence, first_guess
from .exchanges import exchange
from .model import NONE, Model, Tracks
from .smoother import fit
from .window import Window

BETTER = 1.0  # the gain in score that counts as another solution
ROUNDS = 12  # of births and exchanges, at most


def improve(model: Model, tracks: Tracks, rng: np.random.Generator) -> Tracks:
    """Births and exchanges, until neither gains."""
    tracks = relax(model, tracks)
    for _ in range(ROUNDS):
        before = tracks.total
        if (born := births(model, tracks, rng)).size:
            tracks = relax(model, Tracks.together([tracks, born]))
        if tracks.size and (traded := exchange(model, tracks, rng)) is not None:
            tracks = relax(model, traded)
        if tracks.total < before + BETTER:
            break
    return tracks


def rebuild(model: Model, tracks: Tracks, rng: np.random.Generator) -> Tracks:
    """Take away some of the worst tracks, and build again. Returns the better solution."""
    worth = tracks.score / np.maximum(np.sum(tracks.seen != NONE, axis=1), 1)
    noise = rng.normal(size=tracks.size) * rng.uniform(0, 2) * (worth.std() if tracks.size else 0)
    kept = np.argsort(worth + noise)[rng.integers(2, 6) :]
    rebuilt = improve(model, tracks.take(kept), rng)
    return rebuilt if rebuilt.total > tracks.total else tracks


def start(window: Window, sigma: float, rng: np.random.Generator) -> tuple[Model, Tracks]:
    """A first solution, with the sensors as this window alone shows them."""
    model, tracks = Model(window, first_guess(window, sigma)), Tracks.none(window)
    for _ in range(2):
        tracks = improve(model, tracks, rng)
        for _ in range(3):
            model = replace(model, sensors=evidence(model, tracks).sensors(sigma))
            tracks = relax(model, fit(model, tracks))
    return model, tracks
