"""A step is one iteration: revise my window if what I have heard calls for it, and tell the others.

Convergence is found as in `..agent`, by counting quiet steps.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorswarm.agents.agent import Agent, Net, Output
from sensorswarm.agents.systems.tracks.agent import FIRST_SIGMA
from sensorswarm.estimation.tracks.free.solver import Offer, Solver
from sensorswarm.estimation.tracks.free.window import Window
from sensorswarm.estimation.tracks.scans import Scans

from .messages import as_message, offer_in

HOPS = 25  # of the line, for each round in a step; so a long line needs no more steps
PATIENCE = 6  # more quiet rounds than the news needs, for messages that are lost or late


class WindowProcessor(Agent):
    """Solves one window of time, and revises that by what the two windows beside it offer."""

    solver: Solver

    def __init__(
        self,
        scans: Mapping[str, Any],
        knots: np.ndarray,
        middle: int,
        sensors: int,
        calibrate: bool,
        sigma: float | None,
        sides: list[str | None],
        first: int,
        turn: int,
        hops: int,
        steps: int,
    ) -> None:
        """`sides` names the earlier and the later neighbour. With `hops` = 0 I exchange nothing.

        I solve in the step `first`. I revise in the even or the odd steps, by `turn`, and my neighbours in the others. Two who
        revised at once might take each other's tracks for ever.
        """
        self.window = Window(Scans(**scans), knots, sensors, true_compasses=not calibrate)
        self.middle, self.sigma = middle, math.radians(sigma or FIRST_SIGMA)
        self.sides = {name: side for side, name in enumerate(sides) if name}
        self.first, self.turn, self.hops, self.steps = first, turn, hops, steps
        self.offers: dict[str, Offer] = {}
        self.started = self.outdated = False
        self.quiet = 0

    async def step(self, reading: None, net: Net) -> Output:
        """The output is None unless I have something new, so my last one is my answer."""
        worked = self._work(net.step)
        if not self.started:
            for _ in range(math.ceil(self.hops / HOPS)):
                await net.exchange({"quiet": 0})
            return None
        for relayed in range(math.ceil(self.hops / HOPS)):
            quiet = await self._exchange(net, worked and not relayed)
            self.quiet = 0 if worked or self.outdated else 1 + min([self.quiet, *quiet])
        converged = not self.hops or self.quiet > self.hops + PATIENCE
        if last := converged or net.step == self.steps - 1:
            net.finish()
        return self._output(worked, converged) if worked or last else None

    def _work(self, step: int) -> bool:
        if not self.started and step >= self.first:
            self.solver, self.started = Solver(self.window, self.middle, self.sigma, self.rng), True
        elif self.outdated and step % 2 == self.turn:
            self.solver.revise()
        else:
            return False
        self._make_offers()
        return True

    async def _exchange(self, net: Net, worked: bool) -> list[int]:
        """Offers are repeated, in case they were lost. Returns how quiet the neighbours are."""
        heard = await net.exchange(
            each={
                name: as_message(offer) | {"quiet": self.quiet}
                for name, offer in self.offers.items()
                if name in net.listeners
            }
        )
        quiet, news = [], False
        for name in sorted(heard.keys() & self.sides):
            if offer := offer_in(heard[name], self.offers[name]):
                news |= self.solver.hear(self.sides[name], offer)
            quiet.append(heard[name]["quiet"])
        if news:
            self._make_offers()
        if news or worked:
            self.outdated = self.solver.outdated
        return quiet

    def _make_offers(self) -> None:
        self.offers = {name: self.solver.offer(side) for name, side in self.sides.items()}

    def _output(self, worked: bool, converged: bool) -> Output:
        solver, pooled = self.solver, self.solver.pooled()
        window, sensors = solver.model.window, solver.model.sensors

        def named(sides: Any) -> list[str]:
            return [name for name, side in self.sides.items() if side in sides]

        return {
            **solver.estimate()._asdict(),
            "bias": np.degrees(sensors.bias),
            "se_bias": np.degrees(pooled.biases.standard_errors),
            "noise": np.degrees(sensors.noise),
            "persistence": pooled.persistence,
            "pooled": float(pooled.hits.sum()),
            "glimpsed": window.glimpsed,
            "resting": window.resting,
            "worked": worked,
            "adopted": named(solver.adopted if worked else ()),
            "heard": named(solver.heard),
            "trusted": named(solver.trusted),
            "converged": converged,
        }
