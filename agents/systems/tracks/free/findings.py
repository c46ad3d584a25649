"""What a run with free motion found, as tables and metrics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sensorswarm.agents.tables import Table
from sensorswarm.estimation.tracks.free.joining import Joined
from sensorswarm.estimation.tracks.free.model import NONE
from sensorswarm.estimation.tracks.paths import Paths

from ..scene import Scene
from ..sensors import Sensors

VAGUE = 0.1  # a track's RMS error over its range, at which it means little
FEW = 12  # bearings; clutter can line up to so short a track
WITNESS = 0.1  # the share of a track's bearings from which a sensor counts as seeing it
MOVED = 0.1  # the distance, in spreads of the sensors, from which a sensor counts as moving


@dataclass(frozen=True)
class Findings:
    scene: Scene
    joined: Joined
    finals: Mapping[str, Mapping[str, Any]]  # the last output of each processor that has one
    names: Sequence[str]  # of all processors, in order of time
    windows: np.ndarray  # the first and last time of each one's bearings
    revisions: Sequence[tuple[int, int, Sequence[str]]]  # processor, step, whose tracks it adopted
    steps: int
    exchange: bool
    calibrate: bool

    @cached_property
    def paths(self) -> Paths:
        """In the user's units."""
        joined, frame = self.joined, self.scene.frame
        return Paths(
            time=self.scene.times[joined.time],
            target=joined.target,
            position=joined.position * frame.length + frame.origin,
            velocity=joined.velocity * frame.length / frame.half_span,
            covariance=joined.covariance * frame.length**2,
        )

    @cached_property
    def rows(self) -> list[slice]:
        """Of each target in `paths`."""
        return self.paths.rows()

    @cached_property
    def hits(self) -> np.ndarray:
        """Targets × sensors."""
        scans = self.scene.scans
        hits = np.zeros((len(self.rows) + 1, len(self.scene.bearings.sensors)), int)
        np.add.at(hits, (self.joined.owner, scans.sensor[scans.scan]), 1)
        return hits[:-1]

    @cached_property
    def best_informed(self) -> Mapping[str, Any]:
        """The output of the processor that had heard of the most bearings."""
        return max(self.finals.values(), key=lambda final: float(final["pooled"]))

    @cached_property
    def sensors(self) -> Sensors:
        bearings, said = self.scene.bearings, self.best_informed
        size = len(bearings.sensors)
        return Sensors(
            names=bearings.sensors,
            bearings=np.bincount(bearings.sensor, minlength=size),
            bias=said["bias"],
            se_bias=said["se_bias"],
            noise=np.where(self.hits.sum(axis=0) > 0, said["noise"], np.nan),
        )

    @cached_property
    def doubts(self) -> dict[str, np.ndarray]:
        """By the word that result.csv has for a doubt: the targets that it concerns."""
        scans, joined = self.scene.scans, self.joined
        vague, fixed = np.zeros((2, len(self.rows)), bool)
        witnesses = self.hits >= WITNESS * self.hits.sum(axis=1, keepdims=True) / 2
        for target, rows in enumerate(self.rows):
            seen = scans.scan[joined.owner == target]
            places = scans.position[seen] if len(seen) else scans.position
            distance = np.hypot(*(places - joined.position[rows].mean(axis=0)).T).mean()
            variance = np.trace(joined.covariance[rows], axis1=1, axis2=2)
            vague[target] = not np.sqrt(np.median(variance)) < VAGUE * distance
            moves = [np.ptp(places[scans.sensor[seen] == s], axis=0).max() for s in np.unique(scans.sensor[seen])]
            fixed[target] = max(moves, default=0) < MOVED
        first, last = self._lives
        together = np.sum((first[:, None] <= last) & (first <= last[:, None]), axis=1) > 1
        return {
            "range": vague,
            "ghost": (witnesses.sum(axis=1) == 2) & (fixed | (self.hits.shape[1] == 2)) & together,
            "brief": self.hits.sum(axis=1) < FEW,
            "identity": np.isin(np.arange(len(self.rows)), joined.swaps[:, :2]),
        }

    @cached_property
    def _lives(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last time of each target, as indices of `scene.times`."""
        first = self.joined.time[[rows.start for rows in self.rows]]
        return first, self.joined.time[[rows.stop - 1 for rows in self.rows]]

    @cached_property
    def scores(self) -> dict[str, float]:
        assigned = self.joined.owner != NONE
        squares = np.degrees(self.joined.residual[assigned]) ** 2
        doubtful = self.doubts["range"] | self.doubts["ghost"] | self.doubts["brief"]
        return {
            "targets": len(self.rows),
            "error": float(squares.mean()) if assigned.any() else np.inf,
            "unassigned": float(np.mean(~assigned)),
            "iterations": self.steps,
            "doubtful": int(doubtful.sum()),
        }

    def result(self) -> Table:
        """A row for each target, with where it was first seen."""
        table, (first, last) = self.scene.path_table(self.paths), self._lives
        starts = [rows.start for rows in self.rows]
        doubts = [
            " ".join(word for word, mask in self.doubts.items() if mask[target])
            for target in range(len(self.rows))
        ]
        return {
            "target": table["target"][starts],
            **{key: table[key][starts] for key in ("x", "y", "vx", "vy", "se_x", "se_y")},
            "bearings": self.hits.sum(axis=1),
            "start": self.scene.written[first],
            "end": self.scene.written[last],
            "doubt": np.array(doubts, object),
        }
