"""Parts of sentences that the verdicts of all motions use."""

import math
from collections.abc import Iterable, Sequence

from sensorswarm.errors import listing

MOST_LINES = 8
MOST_NAMED = 4  # turns, lives or compasses in one warning
MOSTLY_CLUTTER = (
    "most bearings fit no track. Unless they are clutter, check {}, and that bearings are degrees "
    "clockwise from +y"
)
CUT_OFF = "the search was cut off before it converged. Raise steps"


def few(parts: Sequence[str]) -> str:
    more = [f"and {len(parts) - MOST_NAMED} more"] if len(parts) > MOST_NAMED else []
    return "; ".join([*parts[:MOST_NAMED], *more])


def named_targets(indices: Iterable[int]) -> str:
    if not (listed := [str(index + 1) for index in indices]):
        return "a target without a track"
    return f"{'targets' if len(listed) > 1 else 'target'} {listing(listed)}"


def with_error(value: float, error: float) -> str:
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    decimals = max(0, -math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
