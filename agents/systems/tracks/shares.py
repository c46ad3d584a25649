"""Which bearings each processor holds, and whether they can be solved at all."""

import numpy as np

from sensorswarm.errors import InputError, listing
from sensorswarm.estimation.tracks.scans import Scans
from sensorswarm.readers.bearings import Bearings

from .params import Params

SEEDERS = 4  # processors, unless they are given
LEVELS = 4  # of halving, which gives 15 processors
MOST_BEARINGS = 200_000  # a processor's settings must fit one frame
STILL = 1e-3  # a sensor's departure from a steady course, over its length, that counts as none


def check_geometry(bearings: Bearings, moving: bool) -> None:
    used = [bearings.sensors[index] for index in np.unique(bearings.sensor)]
    who = f'sensor "{used[0]}"' if len(used) == 1 else f"the sensors {listing(used)}"
    if not 0 < len(bearings.time) <= MOST_BEARINGS:
        raise InputError(
            f"there are {len(bearings.time):,} bearings, and tracks takes 1 to {MOST_BEARINGS:,}"
        )
    if not np.ptp(bearings.position, axis=0).any():
        raise InputError(
            f"all bearings come from one fixed place ({who}), so no range can be found. "
            "Add a sensor elsewhere, or one that moves"
        )
    if not moving:
        return
    if not np.ptp(bearings.time):
        raise InputError(
            'all bearings have one time, so no velocity can be found. Set params.motion = "static"'
        )
    time, position = (a - a.mean(axis=0) for a in (bearings.time, bearings.position))
    departure = position - np.outer(time, time @ position / (time @ time))
    if np.abs(departure).max() < STILL * np.abs(position).max():
        raise InputError(
            f"all bearings come from one steady course ({who}), so a moving target's range cannot "
            'be found. The sensor must turn, or have a partner; or set params.motion = "static"'
        )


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
