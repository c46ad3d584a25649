"""Each sensor's compass bias and noise: the table sensors.csv, the verdict's lines, the warning."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sensorswarm.agents.tables import Table
from sensorswarm.errors import listing
from sensorswarm.estimation.tracks.calibration import FAIR, clearly_off, likely_off

UNSEEN = 0.7  # degrees of standard error, at which the bearings say little about a bias
LOOK_ALIKES = "An error in a sensor's position or clock can look the same, and is not corrected"
MOST_LINES = 4  # of compasses that are off
ALIKE = 1.5  # the ratio within which the sensors' noise is given as one figure


class Sensors(NamedTuple):
    """By sensor, in degrees. A sensor reads the true bearing plus its bias."""

    names: Sequence[str]
    bearings: np.ndarray  # how many it reported
    shared: np.ndarray  # the bias and its standard error, were all compasses off alike
    bias: np.ndarray
    se_bias: np.ndarray
    noise: np.ndarray  # NaN if none of its bearings has a track
    drift: np.ndarray | None = None  # the change of the bias over the log, if that is estimated
    se_drift: np.ndarray | None = None

    def table(self) -> Table:
        return {
            "sensor": np.array(self.names, object),
            "bearings": self.bearings,
            "bias": self.bias,
            "se_bias": self.se_bias,
            "noise": self.noise,
            **({} if self.drift is None else {"drift": self.drift, "se_drift": self.se_drift}),
        }

    def verdict(self) -> list[str]:
        if np.isnan(self.noise).all():
            return []
        off, blamed = self._off(clearly_off), self._off(likely_off)
        lines = [
            f"The compass of {self._reads(index)}. The tracks are corrected for that."
            for index in off[:MOST_LINES]
        ]
        if len(off) > MOST_LINES:
            lines.append("The other compasses that are off are in sensors.csv.")
        unseen = np.setdiff1d(np.flatnonzero((self.se_bias > UNSEEN) & (self.noise >= 0)), off)
        if len(blamed) > len(off):
            lines.append(
                "A compass seems to be off, but the bearings cannot show which: moving the targets "
                "makes one sensor's bias look like another's. Most likely "
                f"{self._reads(blamed[0])}. The standard errors are wider for that."
            )
        elif len(unseen):
            lines.append(
                f"The bearings cannot show whether the compass of {self._named(unseen)} is true, "
                "since moving the targets would explain a bias as well. The standard errors are "
                "wider for that. A sensor in another place would narrow them."
            )
        elif not len(off):
            lines.append("No compass is clearly off.")
        value, error = self.shared
        if not len(blamed) and not len(unseen) and error > FAIR:
            lines.append(
                "The errors hardly allow for a bias that all compasses share, as from magnetic "
                f"north. The bearings put that at {value:.1f}° ± {error:.1f}°."
            )
        least, most = int(np.nanargmin(self.noise)), int(np.nanargmax(self.noise))
        if self.noise[most] < ALIKE * self.noise[least]:
            return [*lines, f"The sensors' noise is about {np.nanmean(self.noise):.2g}°."]
        ends = (f"{self.noise[index]:.2g}° ({self.names[index]})" for index in (least, most))
        return [*lines, f"The sensors' noise ranges from {' to '.join(ends)}."]

    def warnings(self) -> list[str]:
        idle = np.flatnonzero(np.isnan(self.noise) & (self.bearings > 0))
        if not 0 < len(idle) < len(self.names):
            return self._compass_warning()
        unused = f"no bearing of {self._named(idle)} fits a track. Check its position and compass"
        return [*self._compass_warning(), unused]

    def _compass_warning(self) -> list[str]:
        if not len(off := self._off(likely_off)):
            value, error = self.shared
            if not clearly_off(*np.radians(self.shared)):
                return []
            return [
                f"all compasses may read {abs(value):.1f}° ± {error:.1f}° too "
                f"{'high' if value > 0 else 'low'}, which would move every target, and is not "
                "corrected. Check that bearings are from +y, and not from magnetic north"
            ]
        if not len(self._off(clearly_off)):
            return [
                "a compass seems to be off, and it is not sure which: most likely "
                f"{self._reads(off[0])}. {LOOK_ALIKES}"
            ]
        which = listing([self._reads(index) for index in off], MOST_LINES)
        return [f"a compass is off: {which}. The tracks are corrected for it. {LOOK_ALIKES}"]

    def _off(self, test: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """The surest first."""
        values, errors = np.radians([self.bias]), np.radians([self.se_bias])
        if self.drift is not None and self.se_drift is not None:
            values, errors = np.radians([[self.bias, self.drift], [self.se_bias, self.se_drift]])
        off = np.flatnonzero(test(values, errors).any(axis=0))
        sureness = np.abs(values[:, off]) / np.maximum(errors[:, off], 1e-12)
        return np.asarray(off[np.argsort(-sureness.max(axis=0))])

    def _named(self, indices: np.ndarray) -> str:
        return listing([f'"{self.names[index]}"' for index in indices])

    def _reads(self, index: int) -> str:
        bias, error = self.bias[index], self.se_bias[index]
        reads = (
            f'sensor "{self.names[index]}" reads {abs(bias):.2f}° ± {error:.2f}° '
            f"too {'high' if bias > 0 else 'low'}"
        )
        if self.drift is None or self.se_drift is None or abs(self.drift[index]) < FAIR:
            return reads
        drift = f"{self.drift[index]:+.1f}° ± {self.se_drift[index]:.1f}°"
        return f"{reads} at half time, and drifts by {drift} over the log"
