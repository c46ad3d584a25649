"""Real deaths, freezes and interrupts: never a hang, no process left, and a folder that opens."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import zmq
from support.helpers import (
    PATIENCE,
    SYSTEMS,
    alive,
    both_ways,
    command,
    read_csv,
    read_json,
    scenario,
    started,
    wait_until,
)

from sensorswarm import load_run, run
from sensorswarm.deploy.supervisor import CROWD

ENDLESS = ("monitor", "--steps", 10**9)


def has_records():
    return load_run("out").history.steps > 0


def parent(pid):
    return int(subprocess.check_output(["ps", "-o", "ppid=", "-p", str(pid)]))


@pytest.mark.parametrize(
    ("number", "flags"), [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--sim"])]
)
def test_ctrl_c_leaves_no_process_and_a_folder_that_opens(number, flags):
    with started(*ENDLESS, *flags) as (process, agents):
        supervisor = [] if flags else [parent(agents["s1"])]
        wait_until(has_records)
        assert all(map(alive, [*agents.values(), *supervisor]))
        os.killpg(process.pid, number)  # as a terminal does
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert not any(map(alive, [*agents.values(), *supervisor]))
    done = load_run("out")
    assert (done.status, done.passed) == ("interrupted", False)
    assert len(read_csv("out/result.csv")) == 9 * done.summary["steps"] > 0


def test_agents_follow_a_killed_orchestrator_and_its_folder_opens():
    with started(*ENDLESS) as (process, agents):
        everyone = [*agents.values(), parent(agents["s1"])]
        wait_until(has_records)
        process.kill()
        wait_until(lambda: not any(map(alive, everyone)), seconds=5)
    assert load_run("out").status == "running"
    assert command("status", "out").stdout == "out has no agents running. It is killed.\n"
    assert command("report", "out").exit_code == 0
    assert command("export", "out", "--to", "csv").exit_code == 0
    assert "was killed" in Path("out/report.html").read_text()
    assert list(read_csv("out/result.csv")[0])[:3] == ["time", "sensor", "channel"]


def test_a_busy_agent_exits_when_orchestrator_and_supervisor_are_both_killed():
    settings = ("--set", f"system={SYSTEMS}:Troubles", "--set", "params.settings.what=spin")
    with started("average", *settings) as (process, agents):
        wait_until(Path("spinning").exists)
        supervisor = parent(agents["a1"])
        process.send_signal(signal.SIGSTOP)
        os.kill(supervisor, signal.SIGKILL)
        process.kill()
        wait_until(lambda: not any(map(alive, agents.values())), seconds=5)


def test_the_death_of_the_supervisor_fails_the_run():
    with started(*ENDLESS) as (process, agents):
        os.kill(parent(agents["s1"]), signal.SIGKILL)
        assert process.wait(PATIENCE) == 3
        wait_until(lambda: not any(map(alive, agents.values())), seconds=5)
    assert load_run("out").status == "failed"


@pytest.mark.parametrize(
    ("what", "reason"), [("die", "killed by signal 9"), ("freeze", "froze"), ("hang", "froze")]
)
def test_the_others_go_on_without_a_lost_agent(what, reason):
    keys = {"steps": 300, "step_timeout": 3, "network": {"topology": "full", "agents": 3}}
    with pytest.warns(RuntimeWarning, match=f'"a2" .*{reason}'):
        done = run(scenario("Troubles", params={"settings": {"what": what}}, **keys), report=False)
    assert (done.status, done.summary["steps"], done.passed) == ("degraded", 300, True)
    heard = [output["heard"] for output in done.history.outputs("a1")]
    assert heard[:69] == [["a2", "a3"]] * 69
    assert heard[70:] == [["a3"]] * 230


def test_a_monitor_run_that_loses_a_sensor_still_gives_its_result():
    with started("monitor", "--steps", 300) as (process, agents):
        os.kill(agents["s5"], signal.SIGKILL)
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    assert "degraded" in errors
    last = {row["sensor"]: row for row in read_csv("out/result.csv")}
    assert (last["s5"]["estimate"], last["s4"]["time"]) == ("", "299")


def test_junk_on_every_socket_of_a_swarm_changes_nothing(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(sockets := tmp_path_factory.mktemp("s")))
    system = ("average", "--set", f"system={SYSTEMS}:Gateds", "--set", "network.agents=3")
    with started(*system) as (process, _), zmq.Context() as context:
        if not (folders := list(sockets.glob("sensorswarm-*"))):
            pytest.skip("the temporary folder's path is too long for sockets")
        assert folders[0].stat().st_mode & 0o777 == 0o700
        for path in (path for path in folders[0].iterdir() if path.name != "desk"):
            with context.socket(zmq.DEALER if path.name == "control" else zmq.PUSH) as socket:
                socket.connect(f"ipc://{path}")
                socket.send(b"\xc1")
        context.term()  # returns once all is sent
        wait_until(lambda: "frame rejected" in Path("out/events.jsonl").read_text())
        Path("go").touch()
        assert process.wait(PATIENCE) == 0
    assert not folders[0].exists()
    summary = read_json("out/summary.json")
    assert (summary["traffic"]["rejected"], summary["messages"]["dropped"]) == (4, 0)
    assert summary["warnings"] == ["4 frames rejected on arrival: see events.jsonl"]


@pytest.mark.skipif(sys.platform != "linux", reason="only there do agents give way")
def test_a_crowd_on_one_core_gives_the_simulators_numbers():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        loss = {"kind": "loss", "rate": 0.1}
        done = both_ways("average", steps=20, network={"agents": CROWD + 1}, faults=[loss])
    finally:
        os.sched_setaffinity(0, cores)
    assert done.messages.dropped > 0
