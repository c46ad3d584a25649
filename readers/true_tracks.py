"""A table of true tracks or paths, to score against."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sensorswarm.errors import InputError, count

from .bearings import whole
from .formats.tables import read_table
from .parsing.names import TIME_NAMES
from .parsing.numbers import Numbers
from .parsing.table import Column
from .parsing.times import read_times
from .positions import EAST, NORTH
from .recording import Options
from .sensor_log.clock import take_time

TARGET_NAMES = "target targetid track trackid id name label object mmsi".split()


def read_truth(
    path: Path, options: Options, moving: bool, notes: list[str]
) -> np.ndarray | dict[str, np.ndarray]:
    """Paths, if a target has several rows with times: `time`, `target` from 0, and `position`.

    Without a column for the target, times that all differ are those of one that is `moving`.
    Otherwise rows of x, y, vx, vy. Without the last two, the targets are at rest.
    """
    options = Options(encoding=options.encoding, timezone=options.timezone)
    table = read_table(path, options)
    numbers, every = Numbers(table, options), np.ones(len(table.columns[0].cells), bool)
    columns = [table.find(usual) for usual in (EAST, NORTH, ["vx"], ["vy"])]
    if not all(columns[:2]) or any(columns[2:]) != all(columns[2:]):
        raise InputError(
            f"{path}: true paths need the columns time, target, x and y. "
            "Straight tracks need x and y, and vx and vy if they move"
        )
    rows = np.column_stack([whole(c, numbers, every) if c else 0 * every for c in columns])
    target = table.find(TARGET_NAMES)
    rest = [column for column in table.columns if column not in (*columns, target)]
    timed = table.find(TIME_NAMES)
    if (
        moving
        and timed
        and not target
        and not columns[2]
        and len(set(timed.cells)) == len(rows) > 1
    ):
        target = replace(timed, name="target", cells=["1"] * len(rows))
    if not target or len(set(target.cells)) == len(rows):
        notes.append(f"{path.name}: each row is taken as a target, which makes {len(rows):,}")
        return rows
    if not rest or not (time := take_time(table, rest, numbers, options)):
        raise InputError(f"{path}: a target has several rows, so they need a column named time")
    paths = _paths(target, read_times(time, numbers, options, []).values, rows[:, :2])
    notes.append(f"{path.name}: the true paths of {count(paths['target'].max() + 1, 'target')}")
    return paths


def _paths(target: Column, times: np.ndarray, positions: np.ndarray) -> dict[str, np.ndarray]:
    if "" in target.kinds:
        problem = "no target is named. Fill it in, or remove the row"
        raise target.error(target.cells.index(""), problem)
    codes = target.coded.codes
    order = np.lexsort((times, codes))
    again = (np.diff(codes[order]) == 0) & (np.diff(times[order]) == 0)
    if (clash := again & np.diff(positions[order], axis=0).any(axis=1)).any():
        problem = "this target is in two places at one time. Remove one of the rows"
        raise target.error(int(order[1:][clash][0]), problem)
    order = order[np.append(True, ~again)]
    return {"time": times[order], "target": codes[order].astype(int), "position": positions[order]}
