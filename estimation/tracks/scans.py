"""Bearings grouped into scans: what one sensor reports at one time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

TURN = 2 * np.pi


def wrap(angles: np.ndarray) -> np.ndarray:
    return np.asarray(angles - TURN * np.rint(angles / TURN))


class Frame(NamedTuple):
    """Puts the sensors at about distance 1 from the origin, and the times from −1 to 1."""

    origin: np.ndarray
    length: float
    first: float
    half_span: float

    @classmethod
    def of(cls, times: np.ndarray, positions: np.ndarray) -> Self:
        origin = positions.mean(axis=0)
        length = float(np.sqrt(np.mean(np.sum((positions - origin) ** 2, axis=1))))
        return cls(origin, length, float(times.min()), float(np.ptp(times)) / 2 or 1.0)

    @property
    def to_user(self) -> np.ndarray:
        """The linear part of `outward`."""
        return np.kron([[1, -1], [0, 1 / self.half_span]], self.length * np.eye(2))

    def outward(self, tracks: np.ndarray) -> np.ndarray:
        """In the user's units, with positions at the first time."""
        return np.asarray(tracks @ self.to_user.T + np.append(self.origin, (0, 0)))

    def inward(self, tracks: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.to_user, (tracks - np.append(self.origin, (0, 0))).T).T


@dataclass(frozen=True, eq=False)
class Scans:
    """Scans are in order of time, and the bearings of each in order of angle."""

    time: np.ndarray  # by scan
    sensor: np.ndarray
    position: np.ndarray
    scan: np.ndarray  # by bearing
    angle: np.ndarray
    moving: bool  # whether the targets may move
    scale: np.ndarray | None = None  # by sensor: its noise over sigma, if they are not all alike

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        sensors: np.ndarray,
        positions: np.ndarray,
        degrees: np.ndarray,
        frame: Frame,
        moving: bool,
    ) -> tuple[Self, np.ndarray]:
        """From a row for each bearing. Also returns the row of each bearing of the result."""
        keys = np.column_stack([times, sensors, positions])
        keys, scan = np.unique(keys, axis=0, return_inverse=True)
        angle = wrap(np.radians(degrees))
        scan = scan.ravel()
        rows = np.lexsort((angle, scan))
        time = (keys[:, 0] - frame.first) / frame.half_span - 1
        position = (keys[:, 2:] - frame.origin) / frame.length
        scans = cls(
            time=time,
            sensor=keys[:, 1].astype(int),
            position=position,
            scan=scan[rows],
            angle=angle[rows],
            moving=moving,
        )
        return scans, rows

    def settings(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    @property
    def unknowns(self) -> int:
        """The number of unknowns in one track."""
        return 4 if self.moving else 2

    @cached_property
    def starts(self) -> np.ndarray:
        """Scan s has the bearings from starts[s] up to starts[s + 1]."""
        return np.searchsorted(self.scan, np.arange(len(self.time) + 1))

    @cached_property
    def weight(self) -> np.ndarray:
        """By scan, the factor that brings its residuals to the common noise, sigma."""
        return np.ones(len(self.time)) if self.scale is None else 1 / self.scale[self.sensor]

    def contested(self, choice: np.ndarray, wants: np.ndarray, tracks: int) -> list[slice]:
        """The bearings of each scan in which two that `wants` marks choose the same track."""
        claims = np.bincount((self.scan * tracks + choice)[wants])
        scans, starts = np.unique(np.flatnonzero(claims > 1) // tracks), self.starts.tolist()
        return [slice(starts[scan], starts[scan + 1]) for scan in scans.tolist()]

    def only(self, kept: np.ndarray) -> "Scans":
        """With the bearings of this mask, and the scans that still have one."""
        scans, scan = np.unique(self.scan[kept], return_inverse=True)
        by_scan = (self.time[scans], self.sensor[scans], self.position[scans])
        return Scans(*by_scan, scan, self.angle[kept], self.moving, self.scale)

    def of_scans(self, chosen: np.ndarray) -> "Scans":
        """`chosen` is a mask, or indices."""
        mask = np.zeros(len(self.time), bool)
        mask[chosen] = True
        return self.only(mask[self.scan])

    def offsets(self, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """East and north from each scan's sensor to each track: tracks × scans."""
        x, y, vx, vy = tracks.T[:, :, None]
        return x + vx * self.time - self.position[:, 0], y + vy * self.time - self.position[:, 1]

    def predict(self, tracks: np.ndarray) -> np.ndarray:
        return np.asarray(np.arctan2(*self.offsets(tracks)))

    def nearest(self, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each prediction, its scan's closest bearing and the residual."""
        first, last = self.starts[:-1], self.starts[1:] - 1
        keys = self.angle + 2 * TURN * self.scan
        at = np.searchsorted(keys, predicted + 2 * TURN * np.arange(len(self.time)))
        above, below = np.where(at > last, first, at), np.where(at > first, at - 1, last)
        up, down = wrap(self.angle[above] - predicted), wrap(self.angle[below] - predicted)
        closer = np.abs(up) < np.abs(down)
        return np.where(closer, above, below), np.where(closer, up, down)
