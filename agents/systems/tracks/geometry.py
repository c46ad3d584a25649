"""Whether the bearings can give a range at all."""

import numpy as np

from sensorswarm.errors import InputError, listing
from sensorswarm.readers.bearings import Bearings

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
