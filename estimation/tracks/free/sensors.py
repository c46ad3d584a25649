"""What is known of the sensors, as sums that add up over windows."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from sensorswarm.estimation.tracks.compass import Biases, estimate_biases, shared_bias

from .model import Sensors
from .window import Window

LEAST_NOISE = 1e-4  # radians; a path that is straight between knots fits no better
POOLING = 10  # each sensor's noise is drawn towards that of all, as by so many bearings
FIRST_DETECTION, FIRST_CLUTTER = 0.9, 0.3  # the latter in false bearings a scan
BLOCKS = (1, 5)  # into which a window is cut, to see whether errors last
PRESUMED = 4  # the degrees of freedom that whole windows need, to count as much as short blocks
CHANCE = 0.01  # the level of the tests on the residuals


class Evidence(NamedTuple):
    """By sensor, but for the first two and the last two."""

    information: np.ndarray  # and the gradient at 0, of the likelihood of `Sensors.bias`
    gradient: np.ndarray
    squares: np.ndarray  # of the residuals
    freedom: np.ndarray  # their degrees of freedom
    lagged: np.ndarray  # the products of each residual with its track's next
    hits: np.ndarray
    chances: np.ndarray  # of a hit: the scans in every track's life
    free: np.ndarray  # bearings without a track
    watched: np.ndarray  # the scans times the angle over which their bearings spread
    block_squares: np.ndarray  # for each of BLOCKS: of the standardised sums of residuals
    block_freedom: np.ndarray

    @classmethod
    def none(cls, window: Window) -> Self:
        by_sensor, by_block = np.zeros((7, window.sensors)), np.zeros((2, len(BLOCKS)))
        biases = window.by_compass.shape[1]
        return cls(np.zeros((biases, biases)), np.zeros(biases), *by_sensor, *by_block)

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def scaled(self, weight: float) -> "Evidence":
        return Evidence(*(weight * field for field in self))

    @property
    def possible(self) -> bool:
        """Whether any bearings could have given these sums."""
        information, _, squares, freedom, _, *counts = self
        values = np.linalg.eigvalsh(information)
        slack = 1e-9 * abs(values[-1])
        return bool(
            np.allclose(information, information.T, rtol=0, atol=slack)
            and values[0] >= -slack
            and all(np.all(sums >= 0) for sums in (squares, freedom, *counts))
            and np.all(self.hits <= self.chances)
        )

    @property
    def persistence(self) -> float:
        """The factor by which errors that last raise the variance of a mean. 1 unless they show.

        Whole windows give it, but they are few. So until they show otherwise, what lasts through a
        short block is taken to last through the window.
        """
        freedom = np.maximum(self.block_freedom, 1)
        whole, short = self.block_squares / freedom
        if np.all(chdtrc(freedom, self.block_squares) > CHANCE):
            return 1.0
        presumed = 1 + (short - 1) * BLOCKS[1]
        return float(max(short, np.average([whole, presumed], weights=[freedom[0], PRESUMED]), 1))

    @property
    def variance(self) -> float:
        """Of the noise, over all sensors."""
        return float(self.squares.sum() / max(self.freedom.sum(), 1e-9))

    @property
    def lasting(self) -> float:
        """The variance of the part of a bearing's error that lasts, if such errors show."""
        shown = self.persistence > 1 and self.lagged.sum() > 0
        return float(self.lagged.sum() / self.freedom.sum()) if shown else 0.0

    @property
    def biases(self) -> Biases:
        return self.weighed_biases(1 / self.persistence)

    @property
    def shared(self) -> np.ndarray:
        weight = 1 / self.persistence
        return shared_bias(weight * self.information, weight * self.gradient, len(self.hits))

    def weighed_biases(self, weight: float) -> Biases:
        drifts = len(self.gradient) - len(self.hits)
        return estimate_biases(weight * self.information, weight * self.gradient, drifts)

    def sensors(self, sigma: float) -> Sensors:
        """`sigma` is the noise to assume where there are no residuals."""
        common = self.variance if self.freedom.sum() > POOLING / 2 else sigma**2
        variance = (self.squares + POOLING * common) / (self.freedom + POOLING)
        return Sensors(
            bias=self.biases.value,
            noise=np.maximum(np.sqrt(variance), LEAST_NOISE),
            detection=(self.hits + 4 * FIRST_DETECTION) / (self.chances + 4),
            clutter=(self.free + 1) / (self.watched + 1),
        )


def first_guess(window: Window, sigma: float) -> Sensors:
    ones, bias = np.ones(window.sensors), np.zeros(window.by_compass.shape[1])
    return Sensors(bias, sigma * ones, FIRST_DETECTION * ones, FIRST_CLUTTER / window.fields)
