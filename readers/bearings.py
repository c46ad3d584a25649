"""A table with a row for each bearing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensorswarm.errors import InputError, count, listing

from .arrays import floats
from .notes import by_file
from .parsing import names
from .parsing.numbers import Numbers
from .parsing.table import Coded, Column, NotALog, Table
from .parsing.times import Times, read_times
from .positions import EAST, NORTH, read_positions
from .recording import Options, natural_order
from .sensor_log.clock import take_time
from .sensor_log.many import all_times, read_each
from .sensor_log.series import spellings
from .sensor_log.step_times import iso_dates

BEARING_NAMES = "bearing bearings bearingdeg bearingrad azimuth azimuthdeg az aoa doa angle".split()
LAYOUT = "time, sensor, x, y, bearing"


class Bearings(NamedTuple):
    """`sensors` has the names, and all else a row for each bearing, in the input's order."""

    sensors: list[str]
    time: np.ndarray  # seconds for dates
    sensor: np.ndarray
    position: np.ndarray
    degrees: np.ndarray  # clockwise from +y
    written: Sequence[str] | None = None  # dates, as the input has them


@dataclass
class _Sheet:
    path: Path
    times: Times
    sensors: list[str]
    readings: dict[str, np.ndarray]
    notes: list[str]
    has_time: bool = True
    offset: int | None = None


def read_bearings(
    paths: Sequence[Path], positions: Path | None, options: Options
) -> tuple[Bearings, list[str]]:
    if options.interval:
        raise InputError("data.interval: bearings keep their own times. Remove the key")
    notes: list[str] = []
    sheets = read_each(paths, options, partial(_sheet, needs_positions=not positions), notes)
    notes[:0] = by_file((sheet.path.name, sheet.notes) for sheet in sheets)
    times = all_times(sheets, notes)
    written = times.texts or (iso_dates(times.values, times.zone) if times.dated else None)
    owners = Coded.of([name for sheet in sheets for name in sheet.sensors])
    rows = {name: [own] for name, own in zip(owners.labels, owners.rows(), strict=True)}
    owners = owners.renamed(spellings(rows, times.values, notes).__getitem__)
    sensors = sorted(owners.labels, key=natural_order)
    sensor = np.array([sensors.index(name) for name in owners.labels])[owners.codes]
    x, y, degrees = (
        np.concatenate([s.readings[key] for s in sheets]) for key in ("x", "y", "bearing")
    )
    position = np.column_stack([x, y])
    if positions:
        fixed, more = read_positions(positions, options, sensors)
        lacking = np.isnan(position).any(axis=1)
        position[lacking] = np.array([fixed[name][:2] for name in sensors])[sensor[lacking]]
        notes += more
    found = Bearings(sensors, times.values, sensor, position, degrees, written)
    return _present(found, str(paths[0]), notes), notes


def from_columns(data: Any) -> tuple[Bearings, list[str]]:
    """From a dict or data frame of the table's columns."""
    columns = {names.fold(str(k)): v for k, v in data.items()} if hasattr(data, "items") else {}
    try:
        time, x, y, degrees = (floats(columns[key]) for key in ("time", "x", "y", "bearing"))
        owners = [names.sensor_name(str(name)) for name in columns["sensor"]]
        table = np.column_stack([time, x, y, degrees, np.zeros(len(owners))])
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"data: expected a dict of {LAYOUT}, with numbers in columns of one length"
        ) from None
    if not np.isfinite(table[~np.isnan(degrees)]).all():
        raise InputError("data: every bearing must be finite, and have a time, an x and a y")
    index = {name: place for place, name in enumerate(sorted(set(owners), key=natural_order))}
    sensor, notes = np.array([index[name] for name in owners], int), list[str]()
    found = Bearings(list(index), time, sensor, table[:, 1:3], degrees)
    return _present(found, "data", notes), notes


def _sheet(table: Table, options: Options, needs_positions: bool) -> _Sheet:
    numbers, notes = Numbers(table, options), table.notes
    chosen = options.channels and table.named(options.channels[0], "data.channels")
    bearing = chosen or table.find(BEARING_NAMES)
    sensor = (
        table.named(options.sensor, "data.sensor")
        if options.sensor
        else table.find(names.SENSOR_NAMES)
    )
    x, y = table.find([*EAST, "sensorx"]), table.find([*NORTH, "sensory"])
    rest = [column for column in table.columns if column not in (bearing, sensor, x, y)]
    time = take_time(table, rest, numbers, options) if rest else None
    lacking: Mapping[str, object] = {
        "a bearing: name it with data.channels": bearing,
        "a time: name it with data.time": time,
        "the sensor's x and y: add them, or set data.positions": (x and y) or not needs_positions,
    }
    for what, found in lacking.items():
        if not found:
            held = listing([column.name for column in table.columns])
            raise (InputError if bearing else NotALog)(
                f"{table.path}: bearings need {LAYOUT}, and this file has {held}. It lacks {what}"
            )
    assert bearing is not None
    assert time is not None
    owners = (
        _sensor_names(sensor) if sensor else [table.path.name.partition(".")[0]] * len(time.cells)
    )
    degrees = numbers.read(bearing)
    if "rad" in f"{bearing.unit} {bearing.name}".casefold():
        degrees = np.degrees(degrees)
        notes.append("bearings are in radians")
    elif len(degrees) > 5 and np.all(np.abs(np.nan_to_num(degrees)) <= 2 * np.pi):
        notes.append(
            'bearings are taken as degrees; if they are not, name the column "bearing (rad)"'
        )
    needed, absent = ~np.isnan(degrees) & needs_positions, np.full(len(degrees), np.nan)
    readings = {key: whole(c, numbers, needed) if c else absent for key, c in (("x", x), ("y", y))}
    if not sensor:
        notes.append(
            "with no sensor column, the file is one sensor's; set data.sensor if there is one"
        )
    if rest:
        notes.append(f"not used: {listing([column.name for column in rest])}")
    times = read_times(time, numbers, options, notes).of_sensors(Coded.of(owners).codes)
    return _Sheet(table.path, times, owners, readings | {"bearing": degrees}, notes)


def _sensor_names(column: Column) -> list[str]:
    if "" in column.kinds:
        problem = "no sensor is named. Fill it in, or remove the row"
        raise column.error(column.cells.index(""), problem)
    labels, codes = column.coded.renamed(names.sensor_name)
    return [labels[code] for code in codes.tolist()]


def whole(column: Column, numbers: Numbers, needed: np.ndarray) -> np.ndarray:
    """The column's numbers, of which those in the `needed` rows must be there."""
    values = numbers.read(column)
    if (gaps := np.isnan(values) & needed).any():
        raise column.error(
            int(gaps.argmax()), "the number is missing. Fill it in, or remove the row"
        )
    return values


def _present(found: Bearings, source: str, notes: list[str]) -> Bearings:
    """A row without a bearing is a missed detection."""
    kept = ~np.isnan(found.degrees)
    if not kept.any():
        raise InputError(f"{source}: every bearing is missing")
    if not kept.all():
        notes.append(f"left out, without a bearing: {count(int((~kept).sum()), 'row')}")
    if (repeated := _repeated(found)).any():
        notes.append(f"left out, as exact repeats: {count(int(repeated.sum()), 'row')}")
        kept &= ~repeated
    notes.append(f"{count(int(kept.sum()), 'bearing')} from {listing(found.sensors)}")
    written = found.written and [
        text for text, keep in zip(found.written, kept, strict=True) if keep
    ]
    time, sensor, position, degrees = (column[kept] for column in found[1:5])
    return Bearings(found.sensors, time, sensor, position, degrees, written)


def rounding(degrees: np.ndarray) -> float:
    """The step to which the bearings seem to be rounded, or a tiny one."""
    hundredths = np.round(100 * degrees[~np.isnan(degrees)], 6)
    if np.any(hundredths % 1) or np.abs(hundredths).max() > 1e9:
        return 1e-9
    return max(int(np.gcd.reduce(np.append(hundredths.astype(int), 500))), 1) / 100


def _repeated(found: Bearings) -> np.ndarray:
    """The rows that repeat another, unless rounding explains them.

    Two close targets get the same rounded bearing less often than two that are a step apart.
    """
    keys = np.column_stack([found.time, found.sensor, found.position, found.degrees])
    order = np.lexsort(keys.T[::-1])
    steps = np.diff(keys[order], axis=0)
    apart = np.where(steps[:, :-1].any(axis=1), np.inf, steps[:, -1]) / rounding(found.degrees)
    repeated, neighbours = np.zeros(len(keys), bool), np.sum((apart > 0) & (apart < 1.5))
    repeated[order[1:]] = apart == 0
    return repeated & bool(repeated.sum() > 2 * neighbours)
