"""Paths against true paths: the metrics, the table gospa.csv, and the verdict's line."""

from typing import NamedTuple

import numpy as np

from sensorswarm.agents.tables import Table
from sensorswarm.errors import InputError, count
from sensorswarm.estimation.tracks.paths import Match, Paths

from .scene import Scene

MOST_TIMES = 2000  # at which paths are scored; of more, an even sample is taken


def scored_times(scene: Scene, truth: Paths) -> np.ndarray:
    """The times of the bearings that the truth spans."""
    times = scene.times[(truth.time.min() <= scene.times) & (scene.times <= truth.time.max())]
    if not len(times):
        raise InputError(
            "data.truth: none of the bearings' times lies within its times. "
            "Give both in the same unit, and from the same origin"
        )
    return np.asarray(times[:: 1 + (len(times) - 1) // MOST_TIMES])


class Score(NamedTuple):
    scene: Scene
    match: Match
    tracks: int

    def metrics(self) -> dict[str, float]:
        match, pairs = self.match, self.match.paired or np.nan
        return {
            "solved": self.tracks == match.targets == match.followed,
            "rmse": float(np.sqrt(match.localisation.sum() / pairs)),
            "gospa": float(np.sqrt(np.mean(match.gospa**2))),
            "switches": match.switches,
            "coverage": match.inside / pairs,
        }

    def table(self) -> Table:
        match = self.match
        return {
            "time": self.scene.written[np.searchsorted(self.scene.times, match.time)],
            "gospa": match.gospa,
            "localisation": np.sqrt(match.localisation),
            "missed": match.missed.astype(int),
            "false": match.false.astype(int),
        }

    def verdict(self) -> str:
        match, metrics = self.match, self.metrics()
        truth = f"Of the {count(match.targets, 'true target')}"
        if not match.paired:
            return f"{truth}, none comes within {match.cutoff:.4g} of a track."
        switches = "switch" if match.switches == 1 else "switches"
        return (
            f"{truth}, {match.followed} {'is' if match.followed == 1 else 'are'} followed by one "
            f"track, with {match.switches} identity {switches} in all. GOSPA is "
            f"{metrics['gospa']:.3g}. Within its cutoff of {match.cutoff:.4g}, the RMS error is "
            f"{metrics['rmse']:.3g}, and {metrics['coverage']:.0%} of the true positions lie in "
            "their 95% ellipses."
        )
