"""The biases of the sensors' compasses, as far as the bearings show them.

Three fixed sensors show one combination of their biases well, and the others hardly. What decides
between them is that most compasses are about right and a few are far off. So the prior is a mixture
of hypotheses, each of which says how good the ordinary compasses are, and which ones are far off.
Where the bearings cannot choose, the mixture's covariance stays wide.

One compass may also drift steadily; several that did could pass for almost any motion. The drift is
the change over the whole log, and the bias is then that in the middle of the log.
"""

import math
from typing import NamedTuple

import numpy as np

# The sd in degrees of an ordinary compass's bias, and of one that all share, as when they point to
# magnetic north. Then the prior probability of each pair.
ORDINARY = {(0.02, 0): 0.57, (0.2, 0): 0.25, (1.0, 0): 0.14, (0.1, 5): 0.04}
SIMPLER = 20.0  # the odds that the last two need, for the estimate to blame all compasses
FAR_OFF, FAR_OFF_SHARE = 4.0, 0.1  # degrees of sd, and the prior probability for each sensor
DRIFTING_SHARE = 0.02  # the prior probability that a compass drifts, by about FAR_OFF
EXPLORED = 8  # hypotheses whose neighbours are tried, the most probable first


class Biases(NamedTuple):
    """In radians. A sensor reads the true bearing plus its bias."""

    value: np.ndarray
    covariance: np.ndarray
    log_evidence: float  # over that of biases which are all 0

    @property
    def standard_errors(self) -> np.ndarray:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


def estimate_biases(information: np.ndarray, gradient: np.ndarray, drifts: int = 0) -> Biases:
    """From the log-likelihood gᵀb − ½ bᵀΛb of the biases b, with the targets integrated out.

    If there are `drifts`, each sensor has one, and they follow the biases in b.
    The estimate is that of one hypothesis, since an average would blame every sensor a little. Its
    covariance is the mean squared error over all of them.
    """
    means, covariances, logs = _hypotheses(information, gradient, drifts)
    total = float(np.logaddexp.reduce(logs, axis=None))
    weights = np.exp(logs - total).ravel()
    logs[:, 2:] -= math.log(SIMPLER)
    means = means.reshape(len(weights), -1)
    chosen = means[logs.argmax()]
    within = np.tensordot(weights, covariances.reshape(len(weights), *information.shape), 1)
    return Biases(chosen, within + (means - chosen).T * weights @ (means - chosen), total)


def shared_bias(information: np.ndarray, gradient: np.ndarray, sensors: int) -> np.ndarray:
    """The bias and its standard error, were all compasses off alike. No prior plays a part."""
    precision = max(information[:sensors, :sensors].sum(), math.pi**-2)
    return np.array([gradient[:sensors].sum() / precision, precision**-0.5])


def _hypotheses(information: np.ndarray, gradient: np.ndarray, drifts: int) -> list[np.ndarray]:
    """A best-first search over the sets of unknowns that are far off. It is complete for three."""
    flips = np.eye(len(gradient), dtype=bool)
    sets, explored = np.zeros((1, len(gradient)), bool), list[int]()
    found = _given(information, gradient, sets, drifts)
    while len(explored) < min(len(sets), EXPLORED):
        ranks = np.argsort(-found[2].max(axis=1), kind="stable").tolist()
        explored.append(next(rank for rank in ranks if rank not in explored))
        near = sets[explored[-1]] ^ flips
        near = near[near[:, len(gradient) - drifts :].sum(axis=1) <= 1]
        if len(new := near[(near[:, None] != sets).any(axis=2).all(axis=1)]):
            more = _given(information, gradient, new, drifts)
            sets = np.vstack([sets, new])
            found = [np.concatenate(pair) for pair in zip(found, more, strict=True)]
    return found


def _given(
    information: np.ndarray, gradient: np.ndarray, off: np.ndarray, drifts: int
) -> list[np.ndarray]:
    """The mean, covariance and log of the posterior odds: for each row of `off`, and ORDINARY."""
    own, shared = np.radians(list(ORDINARY)).T
    is_bias, far = np.arange(len(gradient)) < len(gradient) - drifts, off.copy()
    far[:, :drifts] |= off[:, ~is_bias]  # a compass that drifts is seldom true in the middle
    variances = np.where(far[:, None], math.radians(FAR_OFF), own[:, None] * is_bias) ** 2
    spread = variances[..., None] * np.eye(len(gradient))
    spread += shared[:, None, None] ** 2 * np.outer(is_bias, is_bias)
    scaled = np.eye(len(gradient)) + spread @ information
    covariance = np.linalg.solve(scaled, spread)
    mean = covariance @ gradient
    share = np.where(is_bias, FAR_OFF_SHARE, DRIFTING_SHARE)
    prior = np.log(np.where(off, share, 1 - share)).sum(axis=1, keepdims=True)
    likelihood = (mean @ gradient - np.linalg.slogdet(scaled)[1]) / 2
    return [mean, covariance, prior + np.log(list(ORDINARY.values())) + likelihood]
