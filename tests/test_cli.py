import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet
import pytest
from scipy.io import loadmat
from support.helpers import CLI, ROOT, SYSTEMS, cli, command, read_csv, read_json

from sensorswarm import Scenario

QUICK = ("--sim", "--no-report")


def test_the_demo_names_the_faulty_sensors_and_points_to_its_report():
    done = cli("up")
    assert done.returncode == 0, done.stderr
    assert "3 of 9 sensors went wrong: s2, s4, s7." in done.stdout
    assert re.search(r"s4 read about (1\.9|2|2\.1) °C too high, from step 100 to 179", done.stdout)
    assert "step 0 of 600" in done.stderr
    (folder,) = Path("runs").iterdir()
    assert f"Report: {folder}/report.html" in done.stdout
    info, summary = read_json(folder / "run.json"), read_json(folder / "summary.json")
    assert (info["format"], info["status"]) == (2, "complete")
    assert len({agent["pid"] for agent in info["agents"]}) == summary["agents"] == 9
    assert summary["messages"]["dropped"] / summary["messages"]["sent"] == pytest.approx(
        0.1, abs=0.01
    )
    assert min(summary["timing"]["startup_s"], summary["timing"]["loop_s"]) > 0
    assert (
        ",".join(read_csv(folder / "result.csv")[0])
        == "time,sensor,channel,value,estimate,sd,flag,grade,cause"
    )


@pytest.mark.parametrize("flags", [(), ("--sim",)])
def test_json_is_all_that_stdout_holds_even_if_an_agent_prints(flags):
    system = ("--set", f"system={SYSTEMS}:Troubles", "--set", "params.settings.what=print")
    done = cli("up", "average", *system, "--json", "--no-report", "--out", "out", *flags)
    assert json.loads(done.stdout) == read_json("out/summary.json")
    assert "chatter" in done.stderr
    assert not Path("out/report.html").exists()


def test_a_failed_expectation_exits_1_and_an_exception_3():
    done = command("up", "average", "--steps", 2, "--set", "expect.spread=< 1e-9", *QUICK)
    assert (done.exit_code, "Expectation FAILED: spread < 1e-9" in done.stdout) == (1, True)
    system = ("--set", f"system={SYSTEMS}:Troubles", "--set", "params.settings.what=raise")
    done = cli("up", "average", *system, *QUICK)
    assert (done.returncode, 'agent "a2" failed in step 70' in done.stderr) == (3, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["up", "bad.toml"], "bad.toml: faults[0].rate: must be between 0 and 1 (it is 2)"),
        (["up", "moniter"], 'did you mean "monitor"?'),
        (["up", "log.csv"], "For a log, write --data log.csv"),
        (["check", "--data", "log.csv"], 'log.csv, line 3, column "a": "1.2.3" is not a number'),
        (["up", "--out", "."], "already holds result.csv"),
        (["new", "monitor", "bad.toml"], "bad.toml exists"),
        (["report", "."], "holds no run"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(arguments, message):
    Path("bad.toml").write_text("[[faults]]\nkind = 'loss'\nrate = 2\n")
    Path("log.csv").write_text("time,a\n0,1.2\n1,1.2.3\n")
    Path("result.csv").write_text("mine")
    done = command(*arguments)
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["bad.toml", "log.csv", "result.csv"]


def test_a_folder_that_holds_a_run_is_left_alone():
    command("up", "average", "--out", "out", *QUICK)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    done = cli("up", "average", "--out", "out", *QUICK)
    assert (done.returncode, "already holds a run" in done.stderr) == (2, True)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_every_listed_scenario_can_be_copied_and_checked():
    names = [line.split()[0] for line in command("list").stdout.splitlines()]
    assert {"average", "monitor"} <= set(names)
    for name in names:
        assert command("new", name, f"{name}.toml").exit_code == 0
        assert Scenario.load(f"{name}.toml").to_dict() == Scenario.load(name).to_dict()
    assert command("check", "monitor.toml").stdout.endswith("OK: ready to run.\n")
    assert not Path("runs").exists()


def test_check_says_how_a_file_was_read():
    Path("log.csv").write_text("Hall\nTime;Node;Temp;floor\n0;1;1,5;2\n0;2;1,6;2\n1;1;1,7;2\n")
    said = command("check", "monitor", "--data", "log.csv").stdout
    for words in ("semicolons", "decimal commas", 'sensor: "Node"', 'left out "floor"', "2 steps"):
        assert words in said


def test_data_takes_what_the_shell_makes_of_a_pattern():
    for name in "abc":
        Path(f"{name}.csv").write_text("time,temp\n0,1.5\n1,2.5\n")
    assert "3 agents (a, b, c)" in command("check", "--data", "a.csv", "b.csv", "c.csv").stdout


def test_exports_hold_the_result_at_full_precision():
    command("up", "average", "--steps", 3, "--out", "out", *QUICK)
    for kind in ("csv", "parquet", "mat"):
        written = command("export", "out", "--to", kind).stdout.split()
        assert written == [f"out/{name}.{kind}" for name in ("result", "outputs", "traffic")]
    x = [float(row["x"]) for row in read_csv("out/result.csv")]
    assert pyarrow.parquet.read_table("out/result.parquet")["x"].to_pylist() == x
    assert loadmat("out/result.mat")["x"].ravel().tolist() == x
    assert [float(r["x_0"]) for r in read_csv("out/outputs.csv") if r["step"] == "2"] == x


def test_the_example_is_short_and_works():
    assert len((ROOT / "examples" / "shared_level.py").read_text().splitlines()) < 40
    done = cli("up", ROOT / "examples" / "shared_level.toml", "--json")
    assert done.returncode == 0, done.stderr
    # Alone, with gain g, a tracker's error variance is (g² + (1 − g)² 0.1²) / (1 − (1 − g)²).
    assert json.loads(done.stdout)["metrics"]["rmse"] < 0.75 * (0.0949 / 0.51) ** 0.5


def test_without_the_package_the_script_says_in_one_line_what_to_do():
    shutil.copy(ROOT / "cli.py", "cli.py")
    done = subprocess.run([sys.executable, "-S", "cli.py", "up"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "make up" in done.stderr


def test_list_imports_nothing_heavy():
    command = [CLI[0], "-X", "importtime", CLI[1], "list"]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    assert "click" in imports
    assert "numpy" not in imports
