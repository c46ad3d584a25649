"""Which bearings each processor holds."""

import numpy as np

from sensorswarm.agents.systems.tracks.params import Params
from sensorswarm.errors import InputError
from sensorswarm.estimation.tracks.scans import Scans

SEEDERS = 4  # processors, unless they are given
LEVELS = 4  # of halving, which gives 15 processors


def share_out(scans: Scans, params: Params, rng: np.random.Generator) -> list[Scans]:
    if params.method == "pairs":
        sensors = np.unique(scans.sensor)
        if len(sensors) < 2:
            raise InputError('params.method: "pairs" needs two sensors or more')
        pairs = list(zip(sensors, np.roll(sensors, -1), strict=True))
        return [
            scans.of_scans(np.isin(scans.sensor, p))
            for p in pairs[: 1 if len(pairs) == 2 else None]
        ]
    if params.method in ("multires", "paper", "random"):
        times = np.unique(scans.time)
        if len(times) < 2**LEVELS:
            raise InputError(
                f'params.method: "{params.method}" halves the times {LEVELS - 1} times, so it '
                f"needs {2**LEVELS} or more, and there are {len(times)}"
            )
        parts = [part for level in range(LEVELS) for part in np.array_split(times, 2**level)]
        if params.method == "random":
            parts = [rng.choice(times, len(part), replace=False) for part in parts]
        return [scans.of_scans(np.isin(scans.time, part)) for part in parts]
    return [scans] * (params.processors or SEEDERS if params.method == "seeded" else 1)
