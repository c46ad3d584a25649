import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorswarm.agents.agent import Agent, Net, Output
from sensorswarm.estimation.tracks.free.solver import Solver
from sensorswarm.estimation.tracks.free.window import Window
from sensorswarm.estimation.tracks.scans import Scans

from .messages import as_message, offer_in

FIRST_SIGMA = 1.0
PATIENCE = 6  # more quiet steps than the news needs, for messages that are lost or late


class WindowProcessor(Agent):
    """Solves one window of time, and revises that by what the two windows beside it offer.

    Neighbours revise in turns, or each might take the other's tracks for ever.
    """

    def __init__(
        self,
        window: Mapping[str, Any],
        middle: int,
        index: int,
        sides: list[str | None],
        sigma: float | None,
        hops: int,
        steps: int,
    ) -> None:
        """`sides` names the earlier and the later neighbour. With `hops` = 0 I exchange nothing."""
        self.window = Window(**{**window, "scans": Scans(**window["scans"])})
        self.middle, self.index, self.hops, self.steps = middle, index, hops, steps
        self.sides = {name: side for side, name in enumerate(sides) if name}
        self.sigma = math.radians(sigma or FIRST_SIGMA)
        self.solver: Solver | None = None
        self.quiet = 0
        self.outdated = False

    async def step(self, reading: None, net: Net) -> Output:
        """The output is None unless I have something new, so my last one is my answer."""
        worked = self.solver is None or (self.outdated and (net.step + self.index) % 2 == 0)
        if self.solver is None:
            self.solver = Solver(self.window, self.middle, self.sigma, self.rng)
        elif worked:
            self.solver.revise()
        quiet = await self._exchange(self.solver, net, worked) if self.hops else []
        busy = self.hops and (worked or self.outdated)
        self.quiet = 0 if busy else 1 + min([self.quiet, *quiet])
        converged = self.quiet > (self.hops and self.hops + PATIENCE)
        if last := converged or net.step == self.steps - 1:
            net.finish()
        return self._output(self.solver, worked, converged) if worked or last else None

    async def _exchange(self, solver: Solver, net: Net, worked: bool) -> list[int]:
        """Returns for how long each neighbour that I heard has been quiet."""
        if worked or not hasattr(self, "offers"):
            self.offers = {name: solver.offer(side) for name, side in self.sides.items()}
        heard = await net.exchange(
            each={
                name: as_message(self.offers[name]) | {"quiet": self.quiet}
                for name in self.sides
                if name in net.listeners
            }
        )
        quiet, news = [], False
        for name in sorted(heard.keys() & self.sides):
            if offer := offer_in(heard[name], self.offers[name]):
                news |= solver.hear(self.sides[name], offer)
                quiet.append(heard[name]["quiet"])
        if news:
            self.offers = {name: solver.offer(side) for name, side in self.sides.items()}
        if news or worked:
            self.outdated = solver.outdated
        return quiet

    def _output(self, solver: Solver, worked: bool, converged: bool) -> Output:
        pooled, sensors = solver.pooled(), solver.model.sensors
        return {
            **solver.estimate()._asdict(),
            "bias": np.degrees(sensors.bias),
            "se_bias": np.degrees(pooled.biases.standard_errors),
            "noise": np.degrees(sensors.noise),
            "persistence": pooled.persistence,
            "pooled": float(pooled.hits.sum()),
            "glimpsed": solver.model.window.glimpsed,
            "resting": solver.model.window.resting,
            "worked": worked,
            "adopted": [name for name, side in self.sides.items() if worked and side in solver.adopted],
            "heard": [name for name, side in self.sides.items() if side in solver.heard],
            "trusted": [name for name, side in self.sides.items() if side in solver.trusted],
            "converged": converged,
        }
