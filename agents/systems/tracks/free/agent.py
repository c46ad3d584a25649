"""A step is one iteration: revise my window if what I have heard calls for it, and tell the others.

Convergence is found as for straight tracks, by counting quiet rounds.
"""

import math
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from sensorswarm.agents.agent import Agent, Net, Output
from sensorswarm.agents.systems.tracks.agent import FIRST_SIGMA
from sensorswarm.estimation.tracks.free.solver import Solver
from sensorswarm.estimation.tracks.free.window import Window
from sensorswarm.estimation.tracks.scans import Scans

from .link import Link

HOPS = 25  # of the line, for each round in a step; so a long line needs no more steps
PATIENCE = 6  # more quiet rounds than the news needs, for messages that are lost or late


class WindowProcessor(Agent):
    """Solves one window of time, and revises that by what the two windows beside it offer."""

    def __init__(
        self,
        scans: Mapping[str, Any],
        knots: np.ndarray,
        middle: int,
        sensors: int,
        duration: float,
        calibrate: bool,
        sigma: float | None,
        sides: list[str | None],
        first: int,
        turn: int,
        hops: int,
        steps: int,
    ) -> None:
        """`sides` names the earlier and the later neighbour. With `hops` = 0 I exchange nothing.

        I solve in the step `first`. I revise in the even or the odd steps, by `turn`, and my
        neighbours in the others: two who revised at once might take each other's tracks for ever.
        """
        self.window = Window(Scans(**scans), knots, sensors, duration, not calibrate)
        self.middle, self.sigma = middle, math.radians(sigma or FIRST_SIGMA)
        self.links = {name: Link(side) for side, name in enumerate(sides) if name}
        self.first, self.turn, self.hops, self.steps = first, turn, hops, steps
        self.solver: Solver | None = None
        self.outdated, self.quiet = False, 0

    async def step(self, reading: None, net: Net) -> Output:
        """My first solution and my last are written out whole. Idle steps have no output."""
        if starting := self.solver is None and net.step >= self.first:
            shared = bool(self.hops) and len(self.links) == 2
            self.solver = Solver(self.window, self.middle, self.sigma, shared, self.rng)
        solver, rounds = self.solver, math.ceil(self.hops / HOPS)
        if solver is None:
            for _ in range(rounds):
                await net.exchange({"quiet": 0})
            return None
        if revising := self.outdated and net.step % 2 == self.turn:
            solver.revise()
        news = worked = starting or revising
        if worked:
            for link in self.links.values():
                link.put(solver.offer(link.side))
        for _ in range(rounds):
            news |= await self._exchange(solver, net)
        self.outdated = solver.outdated if news else self.outdated
        self.quiet = 0 if worked or self.outdated else self.quiet

        converged = not self.hops or self.quiet > self.hops + PATIENCE
        if last := converged or net.step == self.steps - 1:
            net.finish()
        work = {"worked": worked, "adopted": self._named(solver.adopted if worked else ())}
        if starting or last:
            return work | self._solution(solver, last) | {"converged": converged}
        return work if worked else None

    async def _exchange(self, solver: Solver, net: Net) -> bool:
        """One round. Returns whether it brought a new offer."""
        said = {name: link.message() | {"quiet": self.quiet} for name, link in self.links.items()}
        heard = await net.exchange(
            each={name: said[name] for name in said if name in net.listeners}
        )
        heard, news = {name: heard[name] for name in heard if name in self.links}, set()
        for name, message in heard.items():
            if offer := self.links[name].take(message):
                solver.heard[self.links[name].side] = offer
                news.add(name)
        for name, link in self.links.items():
            if news - {name}:  # the other side's sums are passed on
                link.put(solver.offer(link.side))
        self.quiet = 1 + min([self.quiet, *(message["quiet"] for message in heard.values())])
        return bool(news)

    def _named(self, sides: Container[int]) -> list[str]:
        return [name for name, link in self.links.items() if link.side in sides]

    def _solution(self, solver: Solver, final: bool) -> dict[str, Any]:
        pooled, window, sensors = solver.pooled(), solver.model.window, solver.model.sensors
        return {
            **solver.estimate(final)._asdict(),
            "bias": np.degrees(sensors.bias),
            "se_bias": np.degrees(pooled.biases.standard_errors),
            "shared": np.degrees(pooled.shared),
            "noise": np.degrees(sensors.noise),
            "persistence": pooled.persistence,
            "pooled": float(pooled.hits.sum()),
            "glimpsed": window.glimpsed,
            "resting": window.resting,
            "heard": self._named(solver.heard),
            "trusted": self._named(solver.trusted),
        }
