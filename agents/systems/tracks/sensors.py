"""Each sensor's compass bias and noise: the table sensors.csv, the verdict's lines, the warning."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sensorswarm.agents.tables import Table
from sensorswarm.errors import listing
from sensorswarm.estimation.tracks.calibration import clearly_off, likely_off

UNSEEN = 0.7  # degrees of standard error, at which the bearings say little about a bias
LOOK_ALIKES = "An error in a sensor's position or clock can look the same, and is not corrected"
MOST_LINES = 4  # of compasses that are off
ALIKE = 1.5  # the ratio within which the sensors' noise is given as one figure


class Sensors(NamedTuple):
    """By sensor, in degrees. A sensor reads the true bearing plus its bias."""

    names: Sequence[str]
    bearings: np.ndarray  # how many it reported
    bias: np.ndarray
    se_bias: np.ndarray
    noise: np.ndarray  # NaN if none of its bearings has a track

    def table(self) -> Table:
        return {
            "sensor": np.array(self.names, object),
            "bearings": self.bearings,
            "bias": self.bias,
            "se_bias": self.se_bias,
            "noise": self.noise,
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
            return []
        if not len(self._off(clearly_off)):
            return [
                "a compass seems to be off, and it is not sure which: most likely "
                f"{self._reads(off[0])}. {LOOK_ALIKES}"
            ]
        which = listing([self._reads(index) for index in off], MOST_LINES)
        return [f"a compass is off: {which}. The tracks are corrected for it. {LOOK_ALIKES}"]

    def _off(self, test: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """The surest first."""
        off = np.flatnonzero(test(np.radians(self.bias), np.radians(self.se_bias)))
        return np.asarray(off[np.argsort(-np.abs(self.bias[off]) / self.se_bias[off])])

    def _named(self, indices: np.ndarray) -> str:
        return listing([f'"{self.names[index]}"' for index in indices])

    def _reads(self, index: int) -> str:
        bias, error = self.bias[index], self.se_bias[index]
        return (
            f'sensor "{self.names[index]}" reads {abs(bias):.2f}° ± {error:.2f}° '
            f"too {'high' if bias > 0 else 'low'}"
        )
