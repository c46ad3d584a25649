from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, count, listing
from ...estimation.gas.plume import ppm_for_g_per_h
from ...readers.names import fold
from ...readers.positions import to_degrees
from ...readers.recording import Recording
from ...readers.units import in_units
from ..agent import Role
from ..corridor import require_positive
from ..flooding import hops
from ..history import History, per_history
from ..system import System, World
from ..tables import Table
from . import world
from .agent import Anemometer, Sniffer
from .findings import METRICS, Findings, doubts, in_words
from .params import Params, places_of, with_heights
from .world import ANEMOMETER

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIND_NAMES = {
    "wind_speed": ("windspeed", "windspd", "wspd", "ws"),
    "wind_from": ("windfrom", "winddirection", "winddir", "wdir", "wd"),
}
WIND_RANGES = ((0, 75), (-180, 360))
SPARE_PASSES = 2  # for what is lost
LONGEST_STEP = 1800.0  # seconds


class GasSiteSystem(System):
    Params = Params  # type: ignore[assignment]
    metrics = METRICS
    _default_steps, _most_steps = 720, 10**6
    _keeps_silent = _one_plant = _takes_candidates = True

    @classmethod
    def _unplaced(cls, columns: Sequence[str]) -> list[str]:
        found = []
        for title, names in WIND_NAMES.items():
            if not (
                own := [column for name in names for column in columns if fold(column) == name]
            ):
                raise InputError(
                    f"the data has no column {title}. It needs wind_speed (m/s) and wind_from "
                    "(degrees clockwise from north) beside the sensors, "
                    f"and has {listing(columns, 20)}"
                )
            found.append(own[0])
        return found

    def prepare(self) -> None:
        params, data = self.params, self.data
        require_positive(params, "threshold", "spacing", "molar_mass", "pressure", "temperature")
        self._dt = data.interval if data else world.DT
        if data:
            self._read_log(data)
        elif not self.positions:
            self.positions = world.SENSORS
        self._sensors = with_heights(self.positions, params.height)
        if ANEMOMETER in self._sensors:
            raise InputError(f'"{ANEMOMETER}" is the name of the wind\'s agent. Rename that sensor')
        points = np.array(list(self._sensors.values()))
        self._places = places_of(params, points, self._tables.get("candidates", {}))
        self._unit = ppm_for_g_per_h(params.molar_mass, params.pressure, params.temperature)
        self.names, self.channels = [*self._sensors, ANEMOMETER], ()
        among = "candidate" if self._places.names else "grid point"
        self.notes.append(f"sources are sought among {count(len(self._places.points), among)}")

    def network(self) -> Mapping[str, Any]:
        """The sensors hear each other and the anemometer."""
        size = len(self._sensors)
        return {"adjacency": np.pad(1 - np.eye(size, size + 1), ((0, 1), (0, 0)))}

    def agent(self, name: str) -> Role:
        if name == ANEMOMETER:
            return Role(Anemometer)
        return Role(
            Sniffer,
            position=self._sensors[name],
            places=self._places.points,
            dt=self._dt,
            steps=self.steps,
            threshold=self.params.threshold,
            stability=self.params.stability,
            unit=self._unit,
            passes=self._passes,
        )

    def world(self) -> World:
        if not self.data:
            yield from world.site(self.params, self._sensors, self._unit, self.rng)
            return
        for *gas, speed, direction in self._log.tolist():
            wind = {"wind_speed": speed, "wind_from": direction}
            yield dict(zip(self._sensors, gas, strict=True)) | {ANEMOMETER: wind}, None

    def score(self, history: History) -> Mapping[str, float]:
        return self._findings(history).scores

    def result(self, history: History) -> Table:
        rows = self._findings(history).rows
        keys = "source x y rate onset end probability place_sd rate_low rate_high fit".split()
        table: dict[str, Any] = {key: [row[key] for row in rows] for key in keys}
        if origin := self._tables.get("origin"):
            table["lat"], table["lon"] = to_degrees(
                np.array(table["x"]), np.array(table["y"]), origin
            )
        return table

    def verdict(self, history: History) -> Sequence[str]:
        return in_words(self._findings(history))

    def figures(self, history: History) -> Iterable[tuple[str, "Figure"]]:
        from .figures import draw

        return draw(self._findings(history))

    def _warnings(self, history: History) -> Sequence[str]:
        return doubts(self._findings(history))

    @cached_property
    def _passes(self) -> int:
        return hops(self.adjacency, dict.fromkeys(self._sensors, self._sensors)) + SPARE_PASSES

    def _read_log(self, data: Recording) -> None:
        wind = self._unplaced(data.sensors)
        if len(data.channels) > 1 or not (
            gas := [name for name in data.sensors if name not in wind]
        ):
            raise InputError(
                "the data must be wide: a column for each sensor, and two for the wind"
            )
        if not self.positions:
            raise InputError(
                f"there is no position for {listing(gas)}. "
                "Set data.positions to a table of name, and x, y or lat, lon"
            )
        if data.interval > LONGEST_STEP:
            raise InputError(
                f"the readings are {data.interval:g} s apart, and must be at most "
                f"{LONGEST_STEP:g}. Give the time in seconds, or as dates"
            )
        units = dict.fromkeys(self.positions, "ppm") | dict(zip(wind, ("m/s", "deg"), strict=True))
        self._log = np.column_stack([in_units(data, *item, self.notes) for item in units.items()])
        for name, series, (least, most) in zip(wind, self._log[:, -2:].T, WIND_RANGES, strict=True):
            if np.isnan(series).all():
                raise InputError(
                    f'the column "{name}" is empty, and sources cannot be found without it'
                )
            if (wrong := (series < least) | (series > most)).any():
                value, time = series[wrong][0], data.times[wrong.argmax()]
                raise InputError(
                    f'the column "{name}" has {value:g} at {time}, and must be {least} to {most}. '
                    "Correct it, or add it to data.missing"
                )
        if np.nanmax(self._log[:, -1]) <= 2 * np.pi:
            self.notes.append(
                f'"{wind[1]}" never passes 6.3. If that is radians, convert it to degrees'
            )

    def _times(self, steps: int) -> Sequence[float] | Sequence[str]:
        """ISO 8601, if the times are dates."""
        data, offset = self.data, self.data.utc_offset if self.data else 0.0
        if data and data.moments is None:
            return data.times[:steps]
        moments: Any = data.moments if data else world.START + self._dt * np.arange(steps)
        zone = UTC if offset is None else timezone(timedelta(seconds=offset))
        dates = (datetime.fromtimestamp(moment, zone) for moment in moments[:steps].tolist())
        return [date.replace(tzinfo=None if offset is None else zone).isoformat() for date in dates]

    @per_history
    def _findings(self, history: History) -> Findings:
        finals = [history.final(name) for name in self._sensors]
        blank = np.full(history.steps, np.nan)
        return Findings(
            sensors=self._sensors,
            places=self._places,
            times=self._times(history.steps),
            excess=np.column_stack(
                [final.get("excess", blank)[: history.steps] for final in finals]
            ),
            wind=np.column_stack([history.readings(ANEMOMETER, key) for key in WIND_NAMES]),
            survey=max(
                finals, key=lambda final: (final.get("witnesses", 0), final.get("wind_known", 0))
            ),
            truth=None
            if self.data
            else [r for r in self.params.releases if r.onset < history.steps],
        )
