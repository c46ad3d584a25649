"""What the system needs of each kind of motion."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sensorswarm.agents.agent import Role
from sensorswarm.agents.history import History
from sensorswarm.agents.tables import Table
from sensorswarm.estimation.tracks.paths import Paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outcome(Protocol):
    """What a run found."""

    @property
    def scores(self) -> Mapping[str, float]: ...

    def paths(self, times: np.ndarray) -> Paths:
        """In the user's units, at these times at least."""

    def result(self) -> Table: ...

    def tables(self) -> Mapping[str, Table]: ...

    def verdict(self) -> Sequence[str]: ...

    def warnings(self) -> Sequence[str]: ...

    def figures(self, truth: Paths | None) -> Iterator[tuple[str, "Figure"]]: ...


class Motion(Protocol):
    """How the processors share the bearings."""

    names: Sequence[str]
    topology: str
    notes: list[str]

    def role(self, index: int, hops: int, steps: int) -> Role: ...

    def outcome(self, history: History) -> Outcome: ...
