import contextlib
import csv
import json
import subprocess
import sys
import time
from pathlib import Path

from click.testing import CliRunner

from sensorswarm import Scenario, run
from sensorswarm.cli import commands
from sensorswarm.orchestrator.replay import replay
from sensorswarm.orchestrator.results.run import Store

ROOT = Path(__file__).resolve().parents[2]
SYSTEMS = ROOT / "tests" / "support" / "systems.py"
CLI = [sys.executable, str(ROOT / "cli.py")]
PATIENCE = 60  # seconds; only a test that is failing waits this long


def scenario(system, **keys):
    """A scenario of a built-in system, or of a class in systems.py."""
    return Scenario(system if system.islower() else f"{SYSTEMS}:{system}", **keys)


def simulate(system, data=None, **keys):
    return run(scenario(system, **keys), data=data, sim=True, report=False)


def demo(name, changes=None, data=None, sim=True):
    """A run of a built-in scenario. In the changes, a key without a dot may be a parameter."""
    top = ("seed", "steps", "network", "faults", "expect", "params")
    dotted = {k if "." in k or k in top else f"params.{k}": v for k, v in (changes or {}).items()}
    return run(Scenario.load(name).replace(dotted), data=data, sim=sim, report=False)


def both_ways(system, **keys):
    """Run as real processes, and check that the simulator gives the same."""
    swarm, sim = run(scenario(system, **keys), report=False), simulate(system, **keys)
    assert swarm.status == sim.status == "complete"
    assert swarm.digest == sim.digest
    assert swarm.messages == sim.messages
    assert swarm.summary["traffic"] == sim.summary["traffic"]
    return swarm


def replays(done):
    """To the bit, as a run must on the machine that made it."""
    assert replay(Store(done.folder), trust=True) == (True, f"The same digest: {done.digest}")
    return True


def cli(*arguments):
    command = [*CLI, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)


def command(*arguments):
    """The command line in this process, which saves starting one."""
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def wait_until(condition, seconds=PATIENCE, longest_pause=0.15):
    """A costly condition, such as one that opens a run, is asked less often, to spare a core."""
    deadline = time.monotonic() + seconds
    while True:
        asked = time.monotonic()
        if result := condition():
            return result
        assert asked < deadline, "the condition never came true"
        time.sleep(min(max(10 * (time.monotonic() - asked), 0.01), longest_pause))


@contextlib.contextmanager
def started(*arguments, prefix=()):
    """`up` in the background, once its agents are up: the process, and the agents' pids."""

    def agents():
        assert process.poll() is None, process.communicate()
        path = Path("out/run.json")
        return path.exists() and {a["name"]: a["pid"] for a in read_json(path)["agents"]}

    command = [*prefix, *CLI, "up", "--out", "out", "--no-report", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process, wait_until(agents)
        finally:
            process.kill()


def alive(pid):
    """A zombie counts as gone: in a container nobody may be there to reap an orphan."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return bool(state.stdout.strip()) and not state.stdout.strip().startswith("Z")


def read_json(path):
    return json.loads(Path(path).read_text())


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
