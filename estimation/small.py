"""Linear algebra for small matrices, where NumPy's checks and conversions cost more than the sums.

The results are those of `numpy.linalg`. Likewise `A.dot(B)` is `A @ B` at half the cost.
"""

from functools import cache

import numpy as np

# The routines behind numpy.linalg. They are not public, so their absence must only cost time.
_LAPACK = getattr(np.linalg, "_umath_linalg", None)
_solve = getattr(_LAPACK, "solve", np.linalg.solve)
_solve_vector = getattr(_LAPACK, "solve1", np.linalg.solve)
_inv = getattr(_LAPACK, "inv", np.linalg.inv)
_HALF = np.array(0.5)  # a float would be converted for every use


@cache
def identity(size: int) -> np.ndarray:
    eye = np.eye(size)
    eye.flags.writeable = False
    return eye


def beside(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """[A b]"""
    return np.concatenate((A, b[:, None]), 1)


def symmetric(A: np.ndarray) -> np.ndarray:
    """(A + Aᵀ) / 2"""
    S = A.T.copy()
    S += A
    S *= _HALF
    return S


def solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    X: np.ndarray = (_solve_vector if B.ndim == 1 else _solve)(A, B)
    return X if _found(X) else np.linalg.solve(A, B)


def inv(A: np.ndarray) -> np.ndarray:
    X: np.ndarray = _inv(A)
    return X if _found(X) else np.linalg.inv(A)


def _found(X: np.ndarray) -> bool:
    """A singular matrix gives NaN throughout. NumPy is then asked again, so that it raises."""
    return X.size > 0 and bool((first := X.item(0)) == first)
