"""Bearings that can give no range at all, and ones that are not what they seem."""

import numpy as np

from sensorswarm.errors import InputError, listing
from sensorswarm.readers.bearings import Bearings, rounding

MOST_BEARINGS = 200_000  # a processor's settings must fit one frame
COARSE = 0.1  # degrees of rounding that matter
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


def suspect_input(bearings: Bearings, error: float) -> list[str]:
    """Warnings. `error` is the mean squared residual, in deg²."""
    lines, size = [], np.abs(bearings.position).max(axis=0)
    extent = np.ptp(bearings.position, axis=0).max()
    if extent < 0.5 and 20 * extent < size.max() <= 180 and size.min() <= 90:
        lines.append(
            "x and y look like degrees of longitude and latitude, which differ in length. If they "
            "are, project them to metres, since every position is wrong otherwise"
        )
    if np.sqrt(error) < (step := rounding(bearings.degrees)) / 3 and step >= COARSE:
        lines.append(
            f"the bearings are rounded to {step:g}°, which is more than their noise. Such errors "
            "do not average out, so trust neither the standard errors nor any bias"
        )
    return lines
