"""Local search for the best solution of one window."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensorswarm.estimation.tracks.rivals import CONFIRMED
from sensorswarm.estimation.tracks.scans import wrap
from sensorswarm.estimation.tracks.swinging import commonest_offset

from .association import relax
from .births import births, straight_start
from .calibration import evidence
from .comparing import best_of, support
from .detection import detection
from .exchanges import exchange
from .model import Model, Tracks
from .sensors import Evidence, first_guess
from .smoother import fit
from .window import Window

BETTER = 1.0  # the gain in score that counts as another solution
ROUNDS = 12  # of births and exchanges, at most
ATTEMPTS = 6  # fresh starts, at most
GREATLY = 10.0  # a gain after which the search goes on, whatever has been confirmed
FEWEST_REBUILT, MOST_REBUILT = 3, 6
JITTER = 0.5  # starts; added to the tracks' support, so that every rebuild takes others
COARSER = (3, 9)  # multiples of the guessed noise, that are tried while most bearings stay free
SUSPECTS = 3  # sensors whose compasses a doubtful search tries turning


class Calibrated(NamedTuple):
    """A solution with the sensors as its own window shows them."""

    model: Model
    tracks: Tracks
    evidence: Evidence
    likelihood: float  # its log, which unlike the score can be compared between models


def improve(model: Model, tracks: Tracks, rng: np.random.Generator, most: int = ROUNDS) -> Tracks:
    """Births and exchanges, until neither gains."""
    tracks = relax(model, tracks)
    for _ in range(most):
        before = tracks.total
        if (born := births(model, tracks, rng)).size:
            tracks = relax(model, Tracks.together([tracks, born]))
        tracks = exchanged(model, tracks, rng)
        if tracks.total < before + BETTER:
            break
    return tracks


def exchanged(model: Model, tracks: Tracks, rng: np.random.Generator) -> Tracks:
    traded = exchange(model, tracks, rng)
    return relax(model, traded) if traded.total > tracks.total else tracks


def persevere(
    model: Model, tracks: Tracks, rng: np.random.Generator
) -> tuple[Tracks, list[Tracks]]:
    """Fresh starts and rebuilds in turn, until two starts have found every track.

    A rebuild takes away some of the tracks that the fewest have found. Also returns the
    starts, of which `tracks` is the first.
    """
    starts = [tracks]
    for _ in range(ATTEMPTS):
        starts.append(_afresh(model, rng))
        before, tracks = tracks.total, best_of(model, tracks, starts[-1])
        if tracks.total < before + GREATLY and np.all(support(model, tracks, starts) >= CONFIRMED):
            break
        order = np.argsort(rng.normal(support(model, tracks, starts), JITTER))
        kept = tracks.take(order[rng.integers(FEWEST_REBUILT, MOST_REBUILT + 1) :])
        tracks = best_of(model, tracks, improve(model, straight_start(model, kept, rng), rng))
    return tracks, starts


def _afresh(model: Model, rng: np.random.Generator, most: int = ROUNDS) -> Tracks:
    return improve(model, straight_start(model, Tracks.none(model.window), rng), rng, most)


def start(window: Window, sigma: float, rng: np.random.Generator) -> Calibrated:
    """A first solution. `sigma` is a guess at the noise.

    Targets that are only glimpsed fit too many paths, so fixed ones are preferred if they explain
    most bearings. A compass that is far off leads to ghosts, which hide its bias. So while the
    solution leaves a doubt, the search starts again with one of the sensors turned.
    """
    guess = first_guess(window, sigma)
    if window.glimpsed:
        best = _started(Model(replace(window, resting=True), guess), rng)
        if best.evidence.hits.sum() > best.evidence.free.sum():
            return best
    best = _started(Model(window, guess), rng)
    for factor in COARSER:
        if best.evidence.hits.sum() < best.evidence.free.sum():
            coarse = _started(Model(window, first_guess(window, factor * sigma)), rng)
            best = max(best, coarse, key=lambda found: found.likelihood)
    for sensor in _suspects(best):
        if (offset := commonest_offset(window.scans, sensor, best.model.sigma, rng)) is None:
            continue
        bias = wrap(offset * (np.arange(len(guess.bias)) == sensor))
        model = Model(window, guess._replace(bias=bias))
        found = calibrated(model, _afresh(model, rng, most=2))
        if found.likelihood > best.likelihood + BETTER:
            best = calibrated(found.model, improve(found.model, found.tracks, rng))
            if not len(_suspects(best)):
                break
    return best


def _started(model: Model, rng: np.random.Generator) -> Calibrated:
    found = calibrated(model, _afresh(model, rng))
    return calibrated(found.model, improve(found.model, found.tracks, rng))


def calibrated(model: Model, tracks: Tracks) -> Calibrated:
    """Estimates the sensors and relaxes the tracks in turn, with no regard to stubs."""
    model, tracks = replace(model, edges=(None, None)), tracks.unlinked()
    for _ in range(3):
        model = replace(model, sensors=evidence(model, tracks).sensors(model.sigma))
        tracks = relax(model, fit(model, tracks), 2)
    found, clutter = evidence(model, tracks), model.sensors.clutter
    as_clutter = (found.hits + found.free) @ np.log(clutter) - found.watched @ clutter
    bias, _, for_biases = found.weighed_biases(1)  # less what fitting them gains: an Occam factor
    for_biases -= found.gradient @ bias - bias @ found.information @ bias / 2
    return Calibrated(model, tracks, found, tracks.total + as_clutter + for_biases)


def _suspects(found: Calibrated) -> np.ndarray:
    """The sensors whose bearings are explained least, if the solution shows the signs of ghosts.

    Those are errors that last, a track that one sensor misses, and tracks that start or end.
    """
    model, tracks, shown, _ = found
    present = np.flatnonzero(shown.watched)
    rate = detection(model, tracks).rate[:, present]
    patchy = np.any(rate.min(axis=1) < rate.max(axis=1) / 2)
    brief = np.sum(tracks.alive(model.window).mean(axis=1) < 0.8) > max(2, tracks.size / 2)
    ghostly = shown.persistence > 1 or patchy or brief or not tracks.size
    if len(present) < 3 or model.window.true_compasses or not ghostly:
        return present[:0]
    explained = shown.hits / np.maximum(shown.chances + shown.free, 1)
    return present[np.argsort(explained[present], kind="stable")[:SUSPECTS]]
