"""A live run that is left alone: agents die, the orchestrator is killed, and old steps go."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.helpers import CLI, PATIENCE, command, read_csv, read_json, replays, wait_until
from support.service import (
    OUT,
    agents,
    events,
    service,
    stop,
    take_steps,
    thermometers,
    write_scenario,
)

from sensorswarm import load_run


def column(done, sensor, name):
    return done.result[name][done.result["sensor"] == sensor]


def biased_flags(done, sensor):
    """On a busy machine, some steps pass without a word from the neighbours."""
    is_checked = column(done, sensor, "grade") != "unchecked"
    return column(done, sensor, "flag")[is_checked & (column(done, sensor, "value") > 24)]


def test_an_agent_that_is_killed_comes_back_with_what_it_had_learned_and_its_alarm():
    write_scenario()
    with thermometers() as biases, service() as process:
        take_steps(70)
        biases["b"] = 8
        wait_until(lambda: events("alarm", agent="b", cause="jump"))
        take_steps(40)  # in which it saves its state
        os.kill(agents()["b"]["pid"], signal.SIGKILL)
        (back,) = wait_until(lambda: events("agent back", agent="b"))
        wait_until(lambda: agents()["b"]["step"] > back["step"] + 20)
        assert agents()["b"]["alarm"]
        stop(process)
    done = load_run(OUT)
    assert done.status == "complete"
    assert 'agent "b" was lost and came back 1 time' in " ".join(done.summary["warnings"])
    assert column(done, "b", "grade")[back["step"] - 1] == "missing"
    later = slice(back["step"], None)
    read = ~np.isnan(column(done, "b", "value")[later])
    assert column(done, "b", "flag")[later][read].mean() > 0.9
    assert not [each for each in events("alarm", agent="b") if each["step"] >= back["step"]]
    assert replays(done)


def test_a_fault_that_begins_while_the_orchestrator_is_dead_is_flagged_at_the_resume():
    write_scenario()
    with thermometers() as biases:
        with service():
            take_steps(100)
            refused = command("up", "live.toml", "--out", OUT, "--resume")
            assert (refused.exit_code, "is still going" in refused.output) == (2, True)
            assert command("inject", OUT, "loss", "rate=0.01").exit_code == 0
        before = load_run(OUT).result["value"]
        for name in ("records.bin", "events.jsonl"):  # as a power cut leaves them
            with (OUT / name).open("ab") as file:
                file.write(b"{\x17torn" + bytes(300))
        biases["c"] = 8
        with service() as process:
            take_steps(30)
            # On a busy machine, most of those steps may have had no reading.
            wait_until(lambda: len(biased_flags(load_run(OUT), "c")) >= 10)
            stop(process)
        first = load_run(OUT)
        first_steps = first.summary["steps"]
        assert biased_flags(first, "c")[:10].any()
        with service() as process:
            take_steps(30)
            stop(process)
    done = load_run(OUT)
    np.testing.assert_array_equal(done.result["value"][: len(before)], before)
    assert (done.status, done.summary["steps"] >= first_steps + 30) == ("complete", True)
    assert len(read_csv(OUT / "result.csv")) == 4 * done.summary["steps"]
    assert biased_flags(done, "c").mean() > 0.9
    (alarm,) = [
        row for row in read_csv(OUT / "alarms.csv") if row["agent"] == "c" and not row["end"]
    ]
    assert int(alarm["start_step"]) < first_steps
    assert [fault["kind"] for fault in done.scenario["faults"]] == ["loss"]
    assert sorted(path.name for path in OUT.glob("*.csv")) == [
        "alarms.csv",
        "episodes.csv",
        "result.csv",
    ]
    assert replays(done)


def test_keep_drops_old_steps_but_no_alarm_and_the_rest_replays():
    write_scenario(period=0.01, keep="1s")
    with thermometers(every=0.003) as biases, service("--sim") as process:
        take_steps(100)
        biases["a"] = 8
        (alarm, *_) = wait_until(lambda: events("alarm", agent="a", cause="jump"))
        biases["a"] = 0
        wait_until(lambda: load_run(OUT).history.first_step > alarm["step"] + 20)
        assert command("export", OUT, "--to", "csv", "--out", "tables").exit_code == 0
        stop(process)
    done = load_run(OUT)
    assert done.summary["first_step"] > alarm["step"]
    assert 90 <= done.summary["steps"] <= 400
    assert alarm in events("alarm")
    assert not events("agent started")
    assert str(alarm["step"]) in [row["start_step"] for row in read_csv(OUT / "alarms.csv")]
    assert replays(done)


@pytest.mark.parametrize("is_live", [True, False])
def test_down_with_a_frozen_agent_keeps_the_steps_of_the_others_and_says_so(is_live):
    write_scenario()
    paced = ["--period", "0.02", "--steps", "100000", "--set=network.agents=4", "--set=faults=[]"]
    words = ["live.toml"] if is_live else ["monitor", *paced]
    up = [*CLI, "up", *words, "--out", OUT, "--no-report"]
    with thermometers(), subprocess.Popen(up, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: events("agents up"))
            take_steps(5)
            (name, frozen), (other, _), *_ = agents().items()
            os.kill(frozen["pid"], signal.SIGSTOP)
            wait_until(lambda: agents()[other]["step"] > frozen["step"] + 60)
            assert command("down", OUT).exit_code == 0
            process.wait(PATIENCE)
        finally:
            process.kill()
    done = load_run(OUT)
    assert done.status == ("degraded" if is_live else "interrupted")
    assert done.summary["steps"] > frozen["step"] + 60
    assert f'agent "{name}" did not answer' in " ".join(done.summary["warnings"])
    assert replays(done)


@pytest.mark.skipif(os.geteuid() != 0, reason="mounting a small disk needs root")
def test_a_full_disk_fails_the_run_and_says_so_in_the_folder():
    write_scenario(period=0.005)
    Path("disk").mkdir()
    up = " ".join([*CLI, "up live.toml --sim --out disk/out"])
    script = (
        f"mount -t tmpfs -o size=100k none disk || exit 99; {up}; s=$?; cp -r disk/out .; exit $s"
    )
    with thermometers():
        done = subprocess.run(
            ["unshare", "--mount", "sh", "-c", script],
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
    if not OUT.exists():
        pytest.skip(f"no small disk can be mounted here: {done.stderr}")
    assert (done.returncode, "No space left" in done.stderr) == (3, True), done.stderr
    assert "Traceback" not in done.stderr
    info = read_json(OUT / "run.json")
    assert (info["status"], "No space left" in info["error"]) == ("failed", True)
    assert load_run(OUT).history.steps > 0


def test_resume_refuses_what_would_not_replay_as_one_run():
    def up(*words):
        return command("up", *words, "--sim", "--no-report", "--resume")

    write_scenario(period=0.005, steps=3)
    assert up("live.toml", "--out", OUT).exit_code == 0
    whole = {path: path.read_bytes() for path in OUT.rglob("*") if path.is_file()}
    for words, message in {
        ("live.toml",): "needs the run's folder",
        ("monitor", "--out", OUT): "is for a live run",
        ("live.toml", "--out", OUT): "has taken its 3 steps",
        ("live.toml", "--out", OUT, "--period", 1): "differs from the stored run in period",
        ("live.toml", "--out", OUT, "--set", "params.tolerance=2"): "in params.tolerance",
        ("live.toml", "--out", OUT, "--set", "network.topology=line"): "in network",
        ("live.toml", "--out", OUT, "--set", "keep=30"): "keep: must be a length of time",
    }.items():
        refused = up(*words)
        assert (refused.exit_code, message in refused.output) == (2, True), refused.output
    assert {path: path.read_bytes() for path in whole} == whole
    assert up("live.toml", "--out", OUT, "--steps", 7, "--set", "keep=30d").exit_code == 0
    assert load_run(OUT).summary["steps"] == 7
    assert "only a live run" in command("check", "--set", "keep=1d").output
