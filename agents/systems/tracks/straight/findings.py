"""What a run found, in numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensorswarm.agents.systems.tracks.params import Params
from sensorswarm.agents.systems.tracks.scene import Scene
from sensorswarm.agents.systems.tracks.sensors import Sensors
from sensorswarm.estimation.detection import rmse
from sensorswarm.estimation.tracks import causes, fitting, quality, rivals
from sensorswarm.estimation.tracks.calibration import Estimate
from sensorswarm.estimation.tracks.fitting import Fit
from sensorswarm.estimation.tracks.scans import Scans
from sensorswarm.estimation.tracks.search import Search, searched

SOLVED = 1.01  # the cost over that of the fit which starts from the truth


class Progress(NamedTuple):
    processor: str
    error: np.ndarray  # E on its own bearings, by iteration
    adopted: np.ndarray  # whose solution it held after each


@dataclass(frozen=True)
class Findings:
    params: Params
    scene: Scene
    scans: Scans  # corrected, if the processors calibrated the sensors
    fit: Fit
    gate: float
    sigma: float  # radians
    searched_sigma: float  # what the processors made of it
    sigma_known: bool
    sigma_learnt: bool
    estimate: Estimate | None  # of the winner, if it calibrated
    starts: int  # the solutions that were built from nothing by any processor
    support: np.ndarray  # for each track, how many of those have it
    winner: str
    converged: bool
    local_error: float  # the least E of a processor on its own bearings
    by_local_error: float  # that processor's E on all bearings
    progress: Sequence[Progress]
    truth: np.ndarray | None

    @property
    def tracks(self) -> np.ndarray:
        return self.scene.frame.outward(self.fit.tracks)

    @property
    def residuals(self) -> np.ndarray:
        """Each bearing's, in degrees; NaN without a track."""
        degrees = np.degrees(self.fit.residual / self.scans.weight[self.scans.scan])
        return np.where(self.fit.owner < 0, np.nan, degrees)

    @cached_property
    def sensors(self) -> Sensors | None:
        if (found := self.estimate) is None:
            return None
        used, counts = np.unique(self.scene.bearings.sensor, return_counts=True)
        columns = np.degrees([found.bias, found.se_bias, found.noise])[:, used]
        columns[:, np.isnan(columns[2])] = np.nan
        names = [self.scene.bearings.sensors[index] for index in used]
        shared = np.full(2, np.nan) if self.causes else found.shared  # a misfit would pass for it
        return Sensors(names, counts, np.degrees(shared), *columns)

    @cached_property
    def covariances(self) -> np.ndarray:
        """Without calibration: at the stated noise, or at the residuals' if that is more."""
        if self.estimate:
            return self.estimate.covariances
        fitted = math.radians(math.sqrt(self.fit.error))
        sigma = max(self.sigma, fitted) if self.sigma_known else fitted
        return self._covariances(self.fit, sigma)

    @property
    def user_covariances(self) -> np.ndarray:
        to_user = self.scene.frame.to_user
        return np.asarray(to_user @ self.covariances @ to_user.T)

    @property
    def standard_errors(self) -> np.ndarray:
        return np.asarray(np.sqrt(np.abs(np.diagonal(self.user_covariances, axis1=1, axis2=2))))

    @cached_property
    def doubtful(self) -> np.ndarray:
        sigma = self.sigma
        if self.estimate and self.sigma_learnt:
            sigma = max(sigma, quality.usual_noise(self.scans, self.fit))
        elif self.estimate:  # the quietest sensor may be quieter than stated
            sigma = max(
                sigma, min(quality.usual_noise(self.scans, self.fit), quality.ROUGH * sigma)
            )
        found = quality.doubtful(self.scans, self.fit, sigma)
        return found | quality.streaky(self.scans, self.fit, sigma) if self.starts else found

    @property
    def disputed(self) -> np.ndarray:
        """Which tracks no two fresh starts found."""
        return (self.support < rivals.CONFIRMED) & (self.starts >= rivals.CONFIRMED)

    @property
    def stubborn(self) -> bool:
        """Whether most starts end in the same doubtful tracks, as seldom in a local minimum."""
        found = self.support[self.doubtful]
        return self.scene.own and len(found) > 0 and bool(found.min() > max(1, self.starts / 2))

    @cached_property
    def causes(self) -> list[causes.Cause]:
        """The simulated scene is true to the model, so only a local minimum can spoil its fit."""
        if not self.scene.own:
            return []
        search, seeded = (
            Search(self._sample, self.searched_sigma, self.params.targets),
            self.params.method == "seeded",
        )
        found = causes.explain(search, search.fit(self.fit.tracks), not self.estimate, seeded)
        return [cause for cause in found if cause.kind != "noise" or self.doubtful.any()]

    @cached_property
    def scores(self) -> dict[str, float]:
        scores = {
            "targets": len(self.fit.tracks),
            "error": self.fit._replace(
                residual=self.fit.residual / self.scans.weight[self.scans.scan]
            ).error,
            "local_error": self.local_error,
            "local_choice_error": self.by_local_error,
            "unassigned": float(np.mean(self.fit.owner < 0)),
            "iterations": len(self.progress[0].error),
            "doubtful": int(np.sum(self.doubtful | self.disputed)),
        }
        if self.truth is None:
            return scores
        scans, length, gate = self.scans, self.scene.frame.length, self.gate
        cutoff = self.scene.cutoff(self.params.cutoff) / length
        errors, gospa = quality.compare(scans, self.fit.tracks, self.truth, cutoff)
        bounds = quality.spread(
            scans, self._covariances(fitting.assign(scans, self.truth, gate), self.sigma)
        )
        best = fitting.relax(scans, self.truth, gate)
        # The last step of a calibration weighs the bearings otherwise than this cost does.
        fit = fitting.relax(scans, self.fit.tracks, gate) if self.estimate else self.fit
        slack = (SOLVED - 1) * max(
            best.residual @ best.residual, 1e-4 * len(scans.angle) * self.sigma**2
        )
        return scores | {
            "solved": len(self.truth) == len(self.fit.tracks)
            and fit.cost(gate) <= best.cost(gate) + slack,
            "rmse": length * rmse(errors),
            "bound": length * rmse(bounds),
            "worst_ratio": float(np.max(errors / bounds)),
            "gospa": length * gospa,
        }

    @cached_property
    def _sample(self) -> Scans:
        return self.scans.of_scans(searched(self.scans))

    def _covariances(self, fit: Fit, sigma: float) -> np.ndarray:
        return quality.covariances(self.scans, fit.tracks, ~np.isnan(fit.seen(self.scans)), sigma)
