"""Gives each processor its window, and lays their answers end to end."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sensorswarm.agents.agent import Role
from sensorswarm.agents.history import History
from sensorswarm.agents.systems.tracks.params import Params
from sensorswarm.agents.systems.tracks.scene import Scene
from sensorswarm.agents.tables import Table
from sensorswarm.errors import InputError, count
from sensorswarm.estimation.tracks.free.estimate import Estimate
from sensorswarm.estimation.tracks.free.joining import join
from sensorswarm.estimation.tracks.free.layout import Layout
from sensorswarm.estimation.tracks.paths import Paths

from .agent import WindowProcessor
from .findings import Findings, Revision
from .wording import doubts, in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Bearings whose windows are first solved in one step. On a machine with few cores, more would
# outlast step_timeout.
AT_ONCE = 6000
FEWEST_TIMES = 4
MOST_SENSORS = 50  # the search's cost grows with the square of their number


class FreeMotion:
    topology = "line"

    def __init__(self, scene: Scene, params: Params, sigma: float | None) -> None:
        self._scene, self._params, self._sigma = scene, params, sigma
        if params.method != "seeded":
            raise InputError(
                f'params.method: "{params.method}" finds straight tracks. Remove the key, or set '
                'params.motion = "linear"'
            )
        if len(scene.times) < FEWEST_TIMES:
            raise InputError(
                f"free motion needs bearings from {FEWEST_TIMES} times or more, and there are "
                f'{len(scene.times)}. Set params.motion = "linear"'
            )
        if (sensors := len(scene.bearings.sensors)) > MOST_SENSORS:
            raise InputError(
                f"free motion takes up to {MOST_SENSORS} sensors, and there are {sensors}. If one "
                "sensor has a new name in each place, give it one name"
            )
        self._layout = layout = Layout.of(scene.scans, params.processors)
        self.names: Sequence[str] = [f"p{index + 1}" for index in range(layout.windows)]
        self._waves = math.ceil(min(len(scene.bearings.time) / AT_ONCE, layout.windows / 4))
        self.notes: list[str] = []
        if params.targets and scene.own:
            self.notes.append("targets is not used: with free motion their number may change")
        if layout.windows < (params.processors or 0):
            self.notes.append(f"the times suffice for {count(layout.windows, 'processor')}")

    def role(self, index: int, hops: int, steps: int) -> Role:
        layout, beside = self._layout, [None, *self.names, None]
        window = layout.window(index)
        return Role(
            WindowProcessor,
            scans=window.scans.settings(),
            knots=window.knots,
            middle=int(layout.bounds[index + 1] - layout.bounds[index]),
            sensors=len(self._scene.bearings.sensors),
            duration=window.duration,
            calibrate=self._calibrate,
            sigma=self._sigma,
            sides=[beside[index], beside[index + 2]],
            first=index % min(self._waves, steps),
            turn=index % 2,
            hops=hops,
            steps=steps,
        )

    def outcome(self, history: History) -> "FreeOutcome":
        layout, names = self._layout, self.names
        outputs = [
            (index, step, output)
            for index, name in enumerate(names)
            for step, output in enumerate(history.outputs(name))
            if output
        ]
        finals = {names[index]: output for index, _, output in outputs if "owner" in output}
        estimates = {
            names.index(name): Estimate(*(final[key] for key in Estimate._fields))
            for name, final in finals.items()
        }
        held = [layout.scans.time[layout.holds(index)][[0, -1]] for index in range(len(names))]
        found = Findings(
            scene=self._scene,
            joined=join(layout, estimates),
            finals=finals,
            names=names,
            windows=np.searchsorted(np.unique(layout.scans.time), held),
            revisions=[
                Revision(index, step, output["adopted"])
                for index, step, output in outputs
                if output["worked"]
            ],
            steps=history.steps,
            exchange=self._params.exchange,
            calibrate=self._calibrate,
        )
        return FreeOutcome(found)

    @property
    def _calibrate(self) -> bool:
        """The simulated scene's compasses are true."""
        return self._params.calibrate and self._scene.own


@dataclass(frozen=True)
class FreeOutcome:
    found: Findings

    @property
    def scores(self) -> Mapping[str, float]:
        return self.found.scores

    def paths(self, times: np.ndarray) -> Paths:
        return self.found.paths

    def result(self) -> Table:
        return self.found.result()

    def tables(self) -> Mapping[str, Table]:
        found, scene = self.found, self.found.scene
        return {
            "paths": scene.path_table(found.paths),
            "assignments": scene.assignments(found.joined.owner, np.degrees(found.joined.residual)),
            **({"sensors": found.sensors.table()} if found.sensors else {}),
        }

    def verdict(self) -> Sequence[str]:
        return in_words(self.found)

    def warnings(self) -> Sequence[str]:
        return doubts(self.found)

    def figures(self, truth: Paths | None) -> Iterator[tuple[str, "Figure"]]:
        from .figures import draw

        return draw(self.found, truth)
