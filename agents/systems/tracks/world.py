"""A simulated scene. The paper describes none, so this one is sized to resemble its figures."""

import numpy as np

from sensorswarm.errors import InputError
from sensorswarm.estimation.tracks.paths import Paths
from sensorswarm.estimation.tracks.scans import wrap
from sensorswarm.readers.bearings import Bearings

from .params import Params

TARGETS = 4
# As shares of the sensors' distance from their centre, which is 10 km by default.
FIELD, KEEP_OUT = 0.5, 0.1  # half the side of the square of starts; the closest pass to a sensor
TRAVEL = (0.16, 0.64)  # over the whole run: 0.05 to 0.2 km in each of 32 scans
LEG, HELM = 24, 0.3  # with free motion: scans between waypoints, and radians of turn in each
ATTEMPTS = 1000
NO_ROOM = "params.sensors: they leave no room for a target to pass between them"


def scene(
    params: Params, noise: float, rng: np.random.Generator
) -> tuple[Bearings, np.ndarray | Paths]:
    """The bearings, and the true tracks. With free motion those are paths."""
    paths, errors, gaps, false = rng.spawn(4)  # misses and clutter leave the rest as it was
    sensors, times = np.array(params.sensors, float), np.arange(params.scans, dtype=float)
    targets = range(params.targets or TARGETS)
    truth: np.ndarray | Paths
    if params.motion == "free":
        places = np.stack([_voyage(sensors, times, index, paths) for index in targets], axis=1)
        target, time = np.nonzero(~np.isnan(places[..., 0].T))
        truth = Paths(times[time], target, places[time, target])
    else:
        truth = np.array([_track(params, sensors, times, paths) for _ in targets])
        places = truth[:, :2] + times[:, None, None] * truth[:, 2:]
    offsets = places[:, None] - sensors[:, None]
    degrees = np.degrees(np.arctan2(offsets[..., 0], offsets[..., 1]))  # times × sensors × targets
    degrees += errors.normal(0, noise, degrees.shape)
    degrees[gaps.random(degrees.shape) < params.misses] = np.nan

    # Clutter comes from the same region as the targets, where it does the most harm.
    shape = (*degrees.shape[:2], int(np.ceil(params.clutter)))
    centre, size = _extent(sensors)
    spots = centre + size * false.uniform(-FIELD, FIELD, (*shape, 2)) - sensors[:, None]
    clutter = np.degrees(np.arctan2(spots[..., 0], spots[..., 1]))
    clutter[false.random(shape) >= params.clutter - np.arange(shape[2])] = np.nan

    degrees = np.sort(np.concatenate([degrees, clutter], axis=2) % 360)  # no order gives them away
    time, sensor, _ = at = np.nonzero(~np.isnan(degrees))
    names = [f"s{index + 1}" for index in range(len(sensors))]
    return Bearings(names, times[time], sensor, sensors[sensor], degrees[at]), truth


def _extent(sensors: np.ndarray) -> tuple[np.ndarray, float]:
    centre = sensors.mean(axis=0)
    return centre, float(np.linalg.norm(sensors - centre, axis=1).mean()) or 1.0


def _track(
    params: Params, sensors: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    centre, size = _extent(sensors)
    for _ in range(ATTEMPTS):
        start, heading = centre + size * rng.uniform(-FIELD, FIELD, 2), rng.uniform(0, 2 * np.pi)
        speed = size * rng.uniform(*TRAVEL) / len(times)
        if params.motion == "static":  # drawn all the same, so that the starts do not depend on it
            speed = 0.0
        velocity = speed * np.array([np.sin(heading), np.cos(heading)])
        path = start + times[:, None] * velocity
        if np.linalg.norm(path[:, None] - sensors, axis=2).min() >= KEEP_OUT * size:
            return np.append(start, velocity)
    raise InputError(NO_ROOM)


def _voyage(
    sensors: np.ndarray, times: np.ndarray, index: int, rng: np.random.Generator
) -> np.ndarray:
    """A position for each time, or NaN. Of every four targets, one arrives late and one leaves.

    Each heads for one waypoint after another, and turns towards it at a limited rate.
    """
    centre, size = _extent(sensors)
    for _ in range(ATTEMPTS):
        place, heading = centre + size * rng.uniform(-FIELD, FIELD, 2), rng.uniform(0, 2 * np.pi)
        speed, goal, path = size * rng.uniform(*TRAVEL) / Params.scans, place, []
        for scan in range(len(times)):
            path.append(place)
            if scan % LEG == LEG // 2:
                goal = centre + size * rng.uniform(-FIELD, FIELD, 2)
            if scan >= LEG // 2:
                heading += np.clip(wrap(np.arctan2(*(goal - place)) - heading), -HELM, HELM)
            place = place + speed * np.array([np.sin(heading), np.cos(heading)])
        places = np.array(path)
        if np.linalg.norm(places[:, None] - sensors, axis=2).min() >= KEEP_OUT * size:
            absent = {2: times < len(times) // 3, 3: times > 2 * len(times) // 3}
            places[absent.get(index % 4, slice(0))] = np.nan
            return places
    raise InputError(NO_ROOM)
