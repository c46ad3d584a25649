"""The biases of the sensors' compasses, as far as the bearings show them.

Three fixed sensors show one combination of their biases well, and the others hardly. What decides
between them is that most compasses are about right and a few are far off. So the prior is a mixture
of hypotheses, each of which says how good the ordinary compasses are, and which ones are far off.
Where the bearings cannot choose, the mixture's covariance stays wide.
"""

import math
from typing import NamedTuple

import numpy as np

# The sd of an ordinary compass's bias in degrees, and the prior probability of each.
ORDINARY = {0.02: 0.7, 0.2: 0.2, 1.0: 0.1}
FAR_OFF, FAR_OFF_SHARE = 4.0, 0.1  # degrees of sd, and the prior probability for each sensor
EXPLORED = 8  # hypotheses whose neighbours are tried, the most probable first


class Biases(NamedTuple):
    """In radians. A sensor reads the true bearing plus its bias."""

    mean: np.ndarray
    covariance: np.ndarray
    log_evidence: float  # over that of biases which are all 0

    @property
    def standard_errors(self) -> np.ndarray:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


def estimate_biases(information: np.ndarray, gradient: np.ndarray) -> Biases:
    """The posterior of b, given the log-likelihood gᵀb − ½ bᵀΛb with the targets integrated out."""
    found = [
        hypothesis
        for ordinary in ORDINARY
        for hypothesis in _probable(information, gradient, ordinary)
    ]
    means, covariances, logs = map(np.array, zip(*found, strict=True))
    total = float(np.logaddexp.reduce(logs))
    weights = np.exp(logs - total)
    mean = weights @ means
    between = (means - mean).T * weights @ (means - mean)
    return Biases(mean, np.tensordot(weights, covariances, 1) + between, total)


def _probable(information: np.ndarray, gradient: np.ndarray, ordinary: float) -> list[Biases]:
    """A best-first search over the sets of far-off sensors. It is complete for three sensors."""
    found = {frozenset[int](): _given(information, gradient, ordinary, frozenset())}
    explored: set[frozenset[int]] = set()
    while len(explored) < min(len(found), EXPLORED):
        best = max((off for off in found if off not in explored), key=lambda off: found[off][2])
        explored.add(best)
        for off in (best ^ {sensor} for sensor in range(len(gradient))):
            if off not in found:
                found[off] = _given(information, gradient, ordinary, off)
    return list(found.values())


def _given(
    information: np.ndarray, gradient: np.ndarray, ordinary: float, off: frozenset[int]
) -> Biases:
    """The posterior under one hypothesis. The evidence includes its prior probability."""
    size = len(gradient)
    sd = np.radians([FAR_OFF if sensor in off else ordinary for sensor in range(size)])
    scaled = np.eye(size) + np.outer(sd, sd) * information
    covariance = np.outer(sd, sd) * np.linalg.inv(scaled)
    mean = covariance @ gradient
    prior = (
        ORDINARY[ordinary] * FAR_OFF_SHARE ** len(off) * (1 - FAR_OFF_SHARE) ** (size - len(off))
    )
    log_evidence = math.log(prior) + (gradient @ mean - np.linalg.slogdet(scaled)[1]) / 2
    return Biases(mean, covariance, float(log_evidence))
