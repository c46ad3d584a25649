"""How likely a track's hits and misses are, and its birth and death."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from .model import NONE, Model, Tracks

BIRTH = 6.0  # minus the log of the probability that a target appears, or leaves, at a given scan
UNUSUAL = 0.03  # the share of targets that a sensor sees at a rate of their own, as at its limit


class Detection(NamedTuple):
    rate: np.ndarray  # tracks × sensors: the probability of a hit, in a scan that has it in view
    miss: np.ndarray  # tracks × scans: the log-probability of a miss
    likelihood: np.ndarray  # its log, for each track's hits and misses during its life


def detection(model: Model, tracks: Tracks) -> Detection:
    window, usual = model.window, model.sensors.detection
    in_view = tracks.in_view(window)
    hits, scans = np.array([tracks.seen != NONE, tracks.alive(window) & in_view]) @ window.by_sensor
    as_usual = np.log(1 - UNUSUAL) + hits * np.log(usual) + (scans - hits) * np.log1p(-usual)
    either = np.logaddexp(as_usual, np.log(UNUSUAL) + betaln(hits + 1, scans - hits + 1))
    weight = np.exp(as_usual - either)
    rate = weight * usual + (1 - weight) * (hits + 1) / (scans + 2)
    return Detection(rate, np.log1p(-rate)[:, window.scans.sensor] * in_view, either.sum(axis=1))


def misses_to_edges(model: Model, tracks: Tracks, miss: np.ndarray) -> np.ndarray:
    """Tracks × 2: the log-likelihood of the misses, were a track to live up to each edge."""
    time, (first, last) = model.window.scans.time, tracks.lives(model.window)
    beyond = (time < first[:, None], time > last[:, None])
    return np.column_stack([np.sum(miss * outside, axis=1) for outside in beyond])


def detection_score(model: Model, tracks: Tracks) -> np.ndarray:
    """Where nothing is known beyond an edge, a track may reach it instead of being born."""
    found, is_open = detection(model, tracks), [stubs is None for stubs in model.edges]
    ends = np.where(is_open, np.maximum(-BIRTH, misses_to_edges(model, tracks, found.miss)), -BIRTH)
    return np.asarray(found.likelihood + np.sum(ends * (tracks.links == NONE), axis=1))
