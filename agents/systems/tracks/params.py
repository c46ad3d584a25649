"""The keys of `[params]`."""

import math
from dataclasses import dataclass, field
from typing import Literal

from sensorswarm.agents.toolkit.bounds import require_above, require_within
from sensorswarm.errors import InputError
from sensorswarm.estimation.tracks.search import MOST_TRACKS

PAPER_SIGMA = math.sqrt(0.5)  # degrees


@dataclass(frozen=True)
class Params:
    method: Literal[
        "seeded", "relax", "anneal", "pairs", "multires", "paper", "random", "dynamic"
    ] = "seeded"
    targets: int | None = None
    sigma: float | None = None
    motion: Literal["linear", "static", "free"] = "linear"
    exchange: bool = True
    recombine: bool = True
    calibrate: bool = True
    processors: int | None = None
    cutoff: float | None = None
    # Of the simulated scene.
    sensors: list[tuple[float, float]] = field(
        default_factory=lambda: [(0, 10), (8.66, -5), (-8.66, -5)]
    )
    scans: int = 32
    noise: float | None = None
    misses: float = 0.0
    clutter: float = 0.0


def check(params: Params) -> None:
    require_within(params, targets=(1, MOST_TRACKS), sigma=(1e-6, 45), processors=(1, 1000))
    require_within(params, scans=(1, 100_000), noise=(0, 45), misses=(0, 0.99), clutter=(0, 100))
    require_above(0, params, "cutoff")
    if not params.sensors:
        raise InputError("params.sensors: the list is empty")
