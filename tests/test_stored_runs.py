"""Runs that earlier releases stored. They may be tested on another processor, so to within 1e-9."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.helpers import ROOT, command, read_csv, read_json

from sensorswarm import load_run
from sensorswarm.agents.loading import BUILT_IN_SYSTEMS

STORED = ROOT / "tests" / "stored"
RUNS = [STORED / "run-format-1", *sorted((STORED / "runs").iterdir())]


def system_of(folder):
    return read_json(Path(folder, "run.json"))["scenario"]["system"]


def each(folders):
    return pytest.mark.parametrize("stored", folders, ids=lambda folder: folder.name)


@pytest.fixture
def old(stored):
    return shutil.copytree(stored, Path("old"))


def assert_holds(columns, rows):
    """Every column of a stored CSV file. Later releases may add others."""
    assert rows
    for name in rows[0]:
        cells, values = [row[name] for row in rows], np.asarray(columns[name])
        if values.dtype.kind in "OU":
            assert values.tolist() == cells, name
        else:
            expected = [float(cell or "nan") for cell in cells]
            np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-9, err_msg=name)


def test_every_built_in_system_has_a_stored_run():
    assert set(BUILT_IN_SYSTEMS) <= set(map(system_of, RUNS))


@each(RUNS)
def test_it_opens_whole(old):
    opened, summary = load_run(old), read_json(old / "summary.json")
    assert (opened.status, opened.summary) == (summary["status"], summary)
    assert (opened.history.steps, len(opened.history.agents)) == (
        summary["steps"],
        summary["agents"],
    )
    assert len(list(opened.events())) == len((old / "events.jsonl").read_text().splitlines())
    assert_holds(opened.result, read_csv(old / "result.csv"))


@each(RUNS)
def test_it_is_scored_again_from_its_records_as_if_it_had_been_killed(old):
    summary = read_json(old / "summary.json")
    for name in ("summary.json", "result.msgpack"):
        (old / name).unlink()
    rebuilt = load_run(old)
    for key in ("digest", "steps", "messages", "traffic"):
        assert rebuilt.summary[key] == summary[key]
    assert_holds(rebuilt.result, read_csv(old / "result.csv"))
    if system_of(old) in BUILT_IN_SYSTEMS:  # a user's code is not run to score it
        for name, before in summary["metrics"].items():
            expected = None if before is None else pytest.approx(before, rel=1e-9, abs=1e-9)
            assert rebuilt.metrics[name] == expected, name


@each(RUNS)
def test_it_replays(old):
    trust = [] if system_of(old) in BUILT_IN_SYSTEMS else ["--trust"]
    done = command("replay", old, *trust)
    assert (done.exit_code, done.stdout[:8]) == (0, "The same"), done.output


@each(RUNS)
def test_it_exports_every_table_that_it_had(old):
    assert command("export", old, "--to", "csv", "--out", "tables").exit_code == 0
    for table in old.glob("*.csv"):
        before, now = read_csv(table), read_csv(Path("tables", table.name))
        columns = {name: [row[name] for row in now] for name in before[0]}
        assert_holds({name: numbers_or_text(cells) for name, cells in columns.items()}, before)
    history = load_run(old).history
    outputs = [output for agent in history.agents for output in history.outputs(agent)]
    assert len(read_csv("tables/outputs.csv")) == sum(output is not None for output in outputs)


def numbers_or_text(cells):
    try:
        return [float(cell or "nan") for cell in cells]
    except ValueError:
        return cells


@each(RUNS)
def test_it_reports(stored, old, monkeypatch):
    """Every figure is drawn. Fitting the margins doubles the cost, and is done once a system."""
    if stored != next(run for run in RUNS if system_of(run) == system_of(old)):
        monkeypatch.setattr(Figure, "get_layout_engine", lambda _: None)
    done = command("report", old)
    assert (done.exit_code, done.stderr) == (0, "")
    page = (old / "report.html").read_text()
    assert read_json(old / "summary.json")["digest"] in page
    # The system's own figures or the explorer in their place, and the network.
    assert page.count("<img ") + page.count('<section id="explorer"') >= 2


def test_a_stored_sweep_goes_on_with_the_method_that_it_began_with():
    shutil.copytree(STORED / "sweeps" / "monitor", "old")
    first, second = read_csv("old/runs.csv")
    lines = Path("old/rows.jsonl").read_text().splitlines(keepends=True)
    Path("old/rows.jsonl").write_text(lines[0])  # as if it had been killed
    grid = ["--steps", 50, "--set", "faults=[]", "--vary", "params.tolerance=1,2", "--seeds", 1]
    done = command("sweep", "monitor", *grid, "--workers", 1, "--out", "old", "--no-report")
    assert "holds 1 run" in done.output
    rows = read_csv("old/runs.csv")
    assert [row["params.tolerance"] for row in rows] == ["1", "2"]
    for before, now in zip((first, second), rows, strict=True):
        assert float(now["rmse"]) == pytest.approx(float(before["rmse"]), rel=1e-9)
