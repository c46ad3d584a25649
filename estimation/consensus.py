"""The rules by which networked Kalman filters weigh each other."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .small import inv

INTERSECTION_STEPS = 12  # any weights are consistent, so a rough optimum is enough


@lru_cache(maxsize=1024)
def metropolis(degree: int, *degrees: int) -> np.ndarray:
    """My weight, then those of the neighbours heard (Xiao and Boyd). A lost one's stays with me."""
    weights = np.array([0.0, *(1 / (1 + max(degree, theirs)) for theirs in degrees)])
    weights[0] = 1 - np.add.reduce(weights[1:])
    weights.flags.writeable = False
    return weights


def weighed(weights: np.ndarray, values: Sequence[np.ndarray]) -> np.ndarray:
    stacked = np.array(values)
    return np.asarray(weights.dot(stacked.reshape(len(stacked), -1))).reshape(stacked.shape[1:])


def intersect(information: Sequence[np.ndarray]) -> np.ndarray:
    """Covariance intersection (Julier and Uhlmann), with the weights that minimise det P.

    Those are a D-optimal design, which the multiplicative rule of Silvey, Titterington and Torsney
    improves in every step.
    """
    Omegas = np.array(information)[:, :, :-1]
    weights, flat = np.full(len(Omegas), 1 / len(Omegas)), Omegas.reshape(len(Omegas), -1)
    for _ in range(INTERSECTION_STEPS if len(Omegas) > 1 else 0):
        P = inv(weights.dot(flat).reshape(Omegas.shape[1:]))
        weights = weights * np.abs(flat.dot(P.ravel()))  # ω_j tr(P Ω_j)
        weights /= np.add.reduce(weights)
    return weighed(weights, information)


def consensus_gain(P: np.ndarray, epsilon: float) -> np.ndarray:
    """Olfati-Saber's γP, with γ = ε / (1 + ‖P‖_F)."""
    entries = P.ravel()
    return np.asarray(epsilon / (1 + math.sqrt(entries.dot(entries))) * P)


def becomes_singular(A: np.ndarray, Q: np.ndarray, steps: int) -> bool:
    """Whether P loses rank within `steps`, as a state that no noise reaches decays to 0."""
    reached, step = Q, A / max(1, np.abs(np.linalg.eigvals(A)).max())
    for _ in range(len(A) - 1):
        reached = step @ reached @ step.T + Q
    sd = np.sqrt(np.abs(np.diag(reached)))
    sd[sd == 0] = 1
    variances, directions = np.linalg.eigh(reached / np.outer(sd, sd))
    unreached = directions[:, variances < 1e-13]
    poles = np.abs(np.linalg.eigvals(unreached.T @ (A * sd / sd[:, None]) @ unreached))
    return bool(np.any(np.minimum(poles, 1) ** (2 * steps) < 1e-12))
