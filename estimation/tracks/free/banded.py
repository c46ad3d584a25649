"""Batches of symmetric banded matrices, each of which holds A[j + d, j] at [j, d].

A batch is solved as one long banded system, since LAPACK's cost is then in the arithmetic and not
in the calls.
"""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

WIDTH = 4  # diagonals below the main one


def factorise(band: np.ndarray) -> np.ndarray:
    """Cholesky. If rounding has made a matrix singular, a ridge is added to `band`."""
    for power in range(-14, 1):
        factor, failed = dpbtrf(band.reshape(-1, WIDTH + 1).T, lower=1)
        if not failed:
            return np.asarray(factor.T.reshape(band.shape))
        band[..., 0] += 10.0**power * band[..., 0].max(axis=1, keepdims=True)
    raise np.linalg.LinAlgError("a path's normal equations are not finite")


def solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A⁻¹ times `right`, which is matrices × rows × columns."""
    stacked = factor.reshape(-1, WIDTH + 1).T
    solved, _ = dpbtrs(stacked, right.reshape(-1, right.shape[-1]), lower=1)
    return np.asarray(solved.reshape(right.shape))


def inverse_band(factor: np.ndarray) -> np.ndarray:
    """The band of A⁻¹, by Takahashi's recursion on blocks of WIDTH rows."""
    size, rows, _ = factor.shape
    blocks = -(-rows // WIDTH)
    padded = np.zeros((size, blocks * WIDTH, WIDTH + 1))
    padded[:, :rows], padded[:, rows:, 0] = factor, 1
    column, below = np.indices((WIDTH, WIDTH + 1))
    L = np.zeros((size, blocks, 2 * WIDTH, WIDTH))  # each diagonal block, and the one under it
    L[:, :, column + below, column] = padded.reshape(size, blocks, WIDTH, WIDTH + 1)
    root = np.linalg.inv(L[:, :, :WIDTH])
    G, S = L[:, :, WIDTH:] @ root, np.zeros_like(L)
    S[:, :, :WIDTH] = root.swapaxes(2, 3) @ root
    for k in reversed(range(blocks - 1)):
        S[:, k, WIDTH:] = -S[:, k + 1, :WIDTH] @ G[:, k]
        S[:, k, :WIDTH] -= G[:, k].swapaxes(1, 2) @ S[:, k, WIDTH:]
    return np.asarray(S[:, :, column + below, column].reshape(size, -1, WIDTH + 1)[:, :rows])
