"""What a run with free motion found, as tables and metrics."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sensorswarm.agents.systems.tracks.scene import Scene
from sensorswarm.agents.systems.tracks.sensors import Sensors
from sensorswarm.agents.tables import Table
from sensorswarm.estimation.tracks.free.joining import Joined
from sensorswarm.estimation.tracks.free.model import NONE
from sensorswarm.estimation.tracks.paths import Paths

FAR = 100  # spreads of the sensors; no range beyond that counts as known
VAGUE = 0.1  # a track's RMS error over its range, at which it means little
UNRESOLVED = 2.5  # sd of the noise
WITHIN = 2.0  # standard errors, by which two ends of tracks may be closer than they seem
FEW = 12  # bearings; clutter can line up to so short a track
WITNESS = 0.05  # the share of a track's bearings from which a sensor counts as seeing it


class Revision(NamedTuple):
    processor: int
    step: int
    adopted: Sequence[str]  # the neighbours whose tracks it took


@dataclass(frozen=True)
class Findings:
    scene: Scene
    joined: Joined
    finals: Mapping[str, Mapping[str, Any]]  # the last output of each processor that has one
    names: Sequence[str]  # of all processors, in order of time
    windows: np.ndarray  # the first and last time of each one's bearings, as indices
    revisions: Sequence[Revision]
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
    def sensors(self) -> Sensors | None:
        if not self.calibrate or not self.finals:
            return None
        names, said = self.scene.bearings.sensors, self.best_informed
        bias, se_bias = (np.reshape(said[key], (-1, len(names))) for key in ("bias", "se_bias"))
        columns = np.array([bias[0], se_bias[0], said["noise"], *bias[1:], *se_bias[1:]])
        columns[:, self.hits.sum(axis=0) == 0] = np.nan
        used = np.flatnonzero(self._reported)
        names = [names[index] for index in used]
        return Sensors(names, self._reported[used], said["shared"], *columns[:, used])

    @property
    def ignored(self) -> list[str]:
        """The sensors whose bearings mostly have no track."""
        few = self.hits.sum(axis=0) < self._reported / 3
        return [self.scene.bearings.sensors[index] for index in np.flatnonzero(few)]

    @property
    def unsettled(self) -> bool:
        """Whether neighbours disagree at more than one in ten of the places where they meet."""
        return len(self.joined.breaks) > len(self.names) / 10

    def all_say(self, key: str) -> bool:
        return bool(self.finals) and all(final[key] for final in self.finals.values())

    @cached_property
    def doubts(self) -> dict[str, np.ndarray]:
        """By the word that result.csv has for a doubt: the targets that it concerns."""
        targets, (first, last) = range(len(self.rows)), self._lives
        together = np.sum((first[:, None] <= last) & (first <= last[:, None]), axis=1) > 1
        witnesses = np.sum(self.hits >= WITNESS * self.hits.sum(axis=1, keepdims=True), axis=1)
        return {
            "range": np.array([self._vague(target) for target in targets], bool),
            "ghost": together & (witnesses == 2) & (not self.all_say("resting")),
            "brief": self.hits.sum(axis=1) < FEW,
            "double": self._doubles(),
            "compass": np.full(len(targets), bool(self.at_odds)),
            "unconfirmed": np.isin(targets, self.joined.disputed),
            "identity": np.isin(targets, np.append(self.joined.swaps[:, :2], self.sequels)),
        }

    @cached_property
    def sequels(self) -> np.ndarray:
        """Rows of a target that leaves, and one that soon appears where it could have got to."""
        (first, last), paths = self._lives, self.paths
        starts, ends = np.array([[r.start, r.stop - 1] for r in self.rows], int).reshape(-1, 2).T
        assert paths.velocity is not None
        assert paths.covariance is not None
        gap = paths.time[starts] - paths.time[ends, None]
        speed = np.linalg.norm(paths.velocity, axis=1)
        variance = np.trace(paths.covariance, axis1=1, axis2=2)
        reach = gap * np.maximum(speed[starts], speed[ends, None])
        reach += WITHIN * np.sqrt(variance[starts] + variance[ends, None])
        apart = np.linalg.norm(paths.position[starts] - paths.position[ends, None], axis=2)
        soon = first - last[:, None] <= np.ptp(self.windows, axis=1).max() / 2
        return np.argwhere((gap > 0) & soon & (apart < reach))

    @cached_property
    def at_odds(self) -> list[int]:
        """The processors whose biases contradict those of the one before them."""
        finals = [self.finals.get(name) for name in self.names]
        return [
            index
            for index, (early, late) in enumerate(itertools.pairwise(finals), 1)
            if (early and self.names[index] in set(early["heard"]) - set(early["trusted"]))
            or (late and self.names[index - 1] in set(late["heard"]) - set(late["trusted"]))
        ]

    def _doubles(self) -> np.ndarray:
        """The targets that have another closer than the noise resolves, nearly all the time."""
        if not len((joined := self.joined).swaps):
            return np.zeros(len(self.rows), bool)
        ranges = np.hypot(np.linalg.norm(joined.position, axis=1), 1)
        resolution = np.radians(np.median(self.best_informed["noise"])) * np.median(ranges)
        points = np.column_stack([joined.position / resolution, 2 * UNRESOLVED * joined.time])
        apart = KDTree(points).query(points, 2)[0][:, 1] > UNRESOLVED
        return np.array([apart[rows].mean() < 0.1 for rows in self.rows])

    def _vague(self, target: int) -> bool:
        scans, joined, rows = self.scene.scans, self.joined, self.rows[target]
        places = scans.position[
            scans.scan[joined.owner == target] if self.hits[target].any() else 0
        ]
        distance = np.linalg.norm(places - joined.position[rows].mean(axis=0), axis=-1).mean()
        variance = np.trace(joined.covariance[rows], axis1=1, axis2=2)
        return not np.sqrt(np.quantile(variance, 0.8)) < VAGUE * min(distance, FAR)

    @cached_property
    def _reported(self) -> np.ndarray:
        bearings = self.scene.bearings
        return np.bincount(bearings.sensor, minlength=len(bearings.sensors))

    @cached_property
    def _lives(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last time of each target, as indices of `scene.times`."""
        first = self.joined.time[[rows.start for rows in self.rows]]
        return first, self.joined.time[[rows.stop - 1 for rows in self.rows]]

    @cached_property
    def scores(self) -> dict[str, float]:
        assigned = self.joined.owner != NONE
        squares = np.degrees(self.joined.residual[assigned]) ** 2
        doubtful = np.any(
            [mask for word, mask in self.doubts.items() if word != "identity"], axis=0
        )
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
