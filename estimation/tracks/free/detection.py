"""How likely a track's hits and misses are, and its birth and death."""

import numpy as np
from scipy.special import betaln

from .model import NONE, Model, Tracks

BIRTH = 6.0  # minus the log of the probability that a target appears, or leaves, at a given scan
UNUSUAL = 0.03  # the share of targets that a sensor sees at a rate of their own, as at its limit


def rates(model: Model, tracks: Tracks) -> tuple[np.ndarray, np.ndarray]:
    """Tracks × sensors: the probability of detection, and the log-likelihood of hits and misses."""
    by_sensor, usual = model.window.by_sensor, model.sensors.detection
    hits, scans = (tracks.seen != NONE) @ by_sensor, tracks.alive(model.window) @ by_sensor
    as_usual = np.log(1 - UNUSUAL) + hits * np.log(usual) + (scans - hits) * np.log1p(-usual)
    either = np.logaddexp(as_usual, np.log(UNUSUAL) + betaln(hits + 1, scans - hits + 1))
    weight = np.exp(as_usual - either)
    return weight * usual + (1 - weight) * (hits + 1) / (scans + 2), either


def misses_to_edges(model: Model, tracks: Tracks, among: np.ndarray | bool = True) -> np.ndarray:
    """Tracks × 2: the log-likelihood of the misses, were a track to live up to each edge."""
    scans, (first, last) = model.window.scans, tracks.lives(model.window)
    miss = np.log1p(-rates(model, tracks)[0])[:, scans.sensor] * among
    beyond = (scans.time < first[:, None], scans.time > last[:, None])
    return np.column_stack([np.sum(miss * outside, axis=1) for outside in beyond])


def detection_score(model: Model, tracks: Tracks) -> np.ndarray:
    """Where nothing is known beyond an edge, a track may reach it instead of being born."""
    is_open = [stubs is None for stubs in model.edges]
    ends = np.where(is_open, np.maximum(-BIRTH, misses_to_edges(model, tracks)), -BIRTH)
    return np.asarray(rates(model, tracks)[1].sum(axis=1) + np.sum(ends * (tracks.links == NONE), axis=1))
