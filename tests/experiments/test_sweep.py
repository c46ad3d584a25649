import contextlib
import importlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.helpers import CLI, PATIENCE, ROOT, command, demo, read_csv, read_json, wait_until

from sensorswarm import Scenario, run
from sensorswarm.experiments.sweep.axes import parse_vary

MINE = """
import os, time
from dataclasses import dataclass
import numpy as np
from sensorswarm import Agent, Role, System
from scale import SCALE

started = []

class Summing(Agent):
    def __init__(self, act, gate):
        self.act, self.gate = act, gate
        started.append(self.name)

    async def step(self, reading, net):
        if self.gate and net.step == 0 and self.name == "a":
            with open(self.gate + ".log", "a") as log:
                log.write(self.act + "\\n")
            while self.act == "wait" and not os.path.exists(self.gate):
                time.sleep(0.01)
        assert self.act != "raise", "on purpose"
        if self.act == "die":
            os.kill(os.getpid(), 9)
        while self.act == "spin":
            pass
        heard = await net.exchange({"y": reading})
        return {"x": SCALE * sum(m["y"][0] for m in heard.values()) + self.rng.normal()}

class Mine(System):
    @dataclass
    class Params:
        act: str = "work"
        gate: str = ""

    def agent(self, name):
        return Role(Summing, **vars(self.params))

    def score(self, history):
        return {"total": history.series("a", "x").sum(), "started": len(started)}
"""


@pytest.fixture
def mine():
    Path("own").mkdir()
    Path("own/mine.py").write_text(MINE)
    Path("own/scale.py").write_text("SCALE = 3")
    Path("own/log.csv").write_text(
        "time,a,b\n" + "".join(f"{t},{t % 3},{t * t}\n" for t in range(9))
    )
    Path("own/links.csv").write_text("step,sender,receiver,delivered\n2,b,a,0\n")
    Path("own/s.toml").write_text(
        'system = "mine.py:Mine"\ndata.files = ["log.csv"]\n'
        'faults = [{kind = "loss", rate = 0.3}, {kind = "trace", file = "links.csv"}]'
    )
    yield ["sweep", "own/s.toml", "--no-report"]
    sys.modules.pop("scale", None)


def begun():
    return Path("gate.log").read_text().split() if Path("gate.log").exists() else []


@contextlib.contextmanager
def background(*arguments, **options):
    with subprocess.Popen(list(map(str, arguments)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_row_is_the_single_run_and_the_summary_is_students():
    grid = ["--vary", "faults.0.rate=0,0.5", "--vary", "params.method=kcf,ci", "--seeds", 3]
    done = command(
        "sweep", "consensus", "--steps", 10, "--set", "faults.0.kind=loss", *grid, "--out", "out"
    )
    assert done.exit_code == 0
    rows = read_csv("out/runs.csv")
    changes = {"steps": 10, "seed": 3, "faults": [{"kind": "loss", "rate": 0.5}]}
    single, other = (demo("consensus", changes | {"method": m}) for m in ("ci", "kcf"))
    assert list(rows[-1].values())[:4] == ["0.5", "ci", "3", "complete"]
    assert rows[-1]["digest"] == single.digest
    assert {name: float(rows[-1][name]) for name in single.metrics} == single.metrics
    np.testing.assert_array_equal(single.history.readings("s1"), other.history.readings("s1"))
    lost = [
        sorted((a, b, step) for a, b, steps in each.history.drops() for step in steps)
        for each in (single, other)
    ]
    assert lost[0] == lost[1] != []

    kcf, ci = np.array([float(row["rmse"]) for row in rows[6:]]).reshape(2, 3)
    line = [row for row in read_csv("out/summary.csv") if row["metric"] == "rmse"][-1]
    expected = [*stats.ttest_1samp(ci, 0).confidence_interval()]
    expected += stats.ttest_rel(ci, kcf).confidence_interval()
    keys = ("low", "high", "difference_low", "difference_high")
    assert [float(line[key]) for key in keys] == pytest.approx(expected)
    assert "Differences from params.method = kcf" in Path("out/report.html").read_text()


def test_a_run_that_raises_dies_or_freezes_is_a_row_and_leaves_nothing_to_the_next(mine):
    acts = ["--vary", "params.act=raise,die,spin,work,again", "--set", "step_timeout=1"]
    assert command(*mine, *acts, "--seeds", 1, "--workers", 1, "--out", "out").exit_code == 0
    rows = read_csv("out/runs.csv")
    assert [row["status"] for row in rows] == ["failed"] * 3 + ["complete"] * 2
    for row, words in zip(rows, ("on purpose", "signal 9", "step_timeout = 1 s"), strict=False):
        assert words in row["error"]
    assert [row["started"] for row in rows] == ["", "", "", "2", "2"]


def test_an_unmet_expectation_is_counted_and_only_a_sweep_of_failures_exits_3(mine):
    few = ["--seeds", 1, "--workers", 1]
    bounds = ["--set", "expect.started=< 3", "--vary", "expect.total=> -1e9,> 1e9"]
    assert command(*mine, *bounds, *few, "--out", "out").exit_code == 0
    assert [row["passed"] for row in read_csv("out/runs.csv")] == ["1", "0"]
    means = [float(r["mean"]) for r in read_csv("out/summary.csv") if r["metric"] == "passed"]
    assert means == [1, 0]
    failed = command(*mine, "--set", "params.act=raise", *few, "--out", "failed")
    assert (failed.exit_code, "on purpose" in failed.stderr) == (3, True)


def test_a_killed_sweep_resumes_without_repeating_a_run(mine):
    gate = ["--set", f"params.gate={Path('gate').absolute()}", "--vary", "params.act=work,wait"]
    arguments = [*mine, *gate, "--workers", 1, "--out", "out"]
    with background(*CLI, *arguments, "--seeds", 2):
        wait_until(lambda: "wait" in begun() and len(read_csv("out/runs.csv")) == 1)
        assert "another sweep" in command(*arguments, "--seeds", 2).stderr
    Path("gate").touch()
    with open("out/rows.jsonl", "a") as journal:
        journal.write('{"point": "cut sh')
    assert command(*arguments, "--seeds", 3).exit_code == 0
    assert begun().count("work") == 3
    rows = read_csv("out/runs.csv")
    alone = [Scenario.load("own/s.toml").replace({"seed": seed}) for seed in (1, 2, 3)]
    digests = [run(each, sim=True, report=False).digest for each in alone]
    assert [row["digest"] for row in rows] == digests * 2

    Path("own/scale.py").write_text("SCALE = 40")
    importlib.reload(sys.modules["scale"])
    importlib.reload(sys.modules["scale"])
    refused = command(*arguments, "--seeds", 3)
    assert (refused.exit_code, "not part of this sweep" in refused.stderr) == (2, True)
    assert read_csv("out/runs.csv") == rows


def test_a_cluster_that_loses_a_worker_and_the_users_files_gives_the_local_rows(mine):
    pytest.importorskip("distributed")
    gate = ["--set", f"params.gate={Path('gate').absolute()}", "--vary", "params.act=wait,raise"]
    arguments = [*mine, *gate, "--seeds", 3]
    dask, here = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--no-dashboard"]
    here += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", Path("at.json").absolute()]
    Path("far").mkdir()
    with contextlib.ExitStack() as stack:

        def start(*words):
            return stack.enter_context(background(*words, cwd="far", stderr=subprocess.DEVNULL))

        start(*dask, "scheduler", *here, "--port", 0)
        workers = [start(*dask, "worker", *here, "--no-nanny", "--nthreads", 1) for _ in range(2)]
        wait_until(lambda: Path("at.json").exists() and Path("at.json").read_text().endswith("}"))
        far = ["--scheduler", read_json("at.json")["address"], "--out", "cluster"]
        sweep = stack.enter_context(background(*CLI, *arguments, *far))
        wait_until(lambda: begun().count("wait") == 2)  # each worker is in the middle of a run
        os.rename("own", "gone")
        workers[0].send_signal(signal.SIGKILL)
        workers[0].wait()
        Path("gate").touch()
        assert sweep.wait(PATIENCE) == 0
    os.rename("gone", "own")
    assert command(*arguments, "--workers", 1, "--out", "local").exit_code == 0
    assert [row["status"] for row in read_csv("local/runs.csv")] == ["complete"] * 3 + [
        "failed"
    ] * 3
    for name in ("runs.csv", "summary.csv"):
        assert Path("cluster", name).read_text() == Path("local", name).read_text()


def test_real_swarms_give_the_simulators_row():
    assert (
        command(
            "sweep", "average", "--seeds", 1, "--swarm", "--no-report", "--out", "out"
        ).exit_code
        == 0
    )
    assert read_csv("out/runs.csv")[0]["digest"] == demo("average").digest


def test_values_are_split_outside_brackets_and_quotes():
    given = ["a=1, 2.5,x", "b=[1,2],[3]", 'c="x,y",{kind="loss", rate=0.1}']
    assert parse_vary(given) == {
        "a": [1, 2.5, "x"],
        "b": [[1, 2], [3]],
        "c": ["x,y", {"kind": "loss", "rate": 0.1}],
    }


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--vary", "params.method=ci,kfc"], "params.method"),
        (["--vary", "params.rounds"], "write KEY=A,B"),
        (["--vary", "params.rounds=1,1"], "listed twice"),
        (["--vary", "seed=1,2"], "--seeds"),
        (["--seeds", 2_000_000], "Split it"),
        (["--data", "absent.csv"], "no such file"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(options, said):
    done = command("sweep", "consensus", *options, "--out", "out")
    assert (done.exit_code, said in done.stderr, Path("out").exists()) == (2, True, False)


def test_a_stored_sweep_of_format_1_opens_whole_and_can_be_extended():
    stored = ROOT / "tests" / "stored" / "sweep-format-1"
    shutil.copytree(stored, "old")
    Path("old/summary.csv").unlink()
    assert command("report", "old").exit_code == 0
    for old, new in zip(*(read_csv(f"{at}/summary.csv") for at in (stored, "old")), strict=True):
        assert (old["n"], float(old["mean"])) == (new["n"], pytest.approx(float(new["mean"])))
    keys = ["steps=5", "network.agents=3", "expect={}", 'faults=[{kind="loss"}]']
    grid = [
        "--vary",
        "faults.0.rate=0,0.5",
        "--seeds",
        3,
        "--no-report",
        "--out",
        "old",
        "--workers",
        1,
    ]
    assert (
        "holds 4 runs" in command("sweep", "average", *(f"--set={k}" for k in keys), *grid).output
    )
    assert [row for row in read_csv("old/runs.csv") if row["seed"] != "3"] == read_csv(
        stored / "runs.csv"
    )
