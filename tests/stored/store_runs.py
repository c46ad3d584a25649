"""Stores small runs with the installed sensorswarm, for every later release to open and replay.

    python tests/stored/store_runs.py [NAME ...]

It writes only what runs/ and sweeps/ lack: a stored sample never changes. To pin a new system or
method, add a case here and run this with the release that brings it.
"""

import contextlib
import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from sensorswarm import Scenario, load_run, run

HERE = Path(__file__).resolve().parent
CLI = [sys.executable, "-m", "sensorswarm.cli"]
LOSS = {"kind": "loss", "rate": 0.2}
BIAS = {"kind": "bias", "agents": ["s2"], "size": 3, "start": 42, "stop": 48}

OWN_SYSTEM = '''\
from sensorswarm import Agent, Role, System
from sensorswarm.agents.average.agent import Average


class Doubter(Agent):
    async def step(self, reading, net):
        heard = await net.exchange({"y": reading})
        others = [message["y"] for message in heard.values()]
        return {"alarm": all(abs(reading - y) > 1 for y in others), "draw": self.rng.random()}


class Doubters(System):
    def agent(self, name):
        return Role(Doubter)

    def world(self):
        while True:
            yield {name: self.rng.normal(0, 0.1) for name in self.names}, None


class Halved(Average):
    async def step(self, reading, net):
        return {"x": (await super().step(reading, net))["x"] / 2}


class Borrowers(System):
    """One built-in agent as it is, and others that derive from it."""

    def agent(self, name):
        return Role(Average if name == "a1" else Halved, x=self.rng.random(2))
'''


def demo(name, changes, data=None, sim=True):
    """A key without a dot is a parameter, unless it is one of a scenario's own."""
    top = ("system", "steps", "period", "network", "faults", "expect")
    dotted = {k if "." in k or k in top else f"params.{k}": v for k, v in changes.items()}
    return partial(_run, name, dotted, data, sim)


def _run(name, changes, data, sim, out):
    run(Scenario.load(name).replace(changes), data=data and data(), sim=sim, out=out, report=False)


def save(name, columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    Path(name).write_text("\n".join([",".join(columns), *rows]) + "\n")
    return name


def readings_of(name, changes):
    """A simulated world's readings, to be used as a log."""
    with tempfile.TemporaryDirectory() as out:
        demo(name, changes)(out)
        history = load_run(out).history
        return {agent: history.readings(agent) for agent in history.agents}


def ride():
    read = readings_of("rail", {"steps": 60, "faults": []})
    del read["processor"]
    return save("ride.csv", {"time": np.arange(60) / 100, **read})


def site():
    release = {"x": 0, "y": 0, "rate": 3000, "onset": 20, "end": 70}
    save("sensors.csv", {"name": list("abcd"), "x": [20, 0, -20, 0], "y": [0, 20, 0, -20]})
    save("places.csv", {"name": ["tank", "well"], "x": [0, 30], "y": [0, 30]})
    changes = {"steps": 80, "spacing": 20, "releases": [release], "data.positions": "sensors.csv"}
    read = readings_of("gas-site", changes | EPISODES)
    wind = read.pop("anemometer")
    read |= {key: [each[key] for each in wind] for key in ("wind_speed", "wind_from")}
    times = np.datetime64("2024-06-01T00:00:00") + 60 * np.arange(80)
    return save("site.csv", {"time": times, **{k: np.round(v, 3) for k, v in read.items()}})


def site_with_faults(out):
    stuck = {"kind": "stuck", "agents": ["c"], "start": 45}
    demo("gas-site", {"data.files": site(), **SITE_FILES, "faults": [LOSS, stuck]})(out)


def bearings():
    sensors, marks = {"a": (0, 0), "b": (10, 0), "c": (5, 9)}, [(3, 3), (7, 4)]
    rng = np.random.default_rng(1)
    rows = [
        (t, name, x, y, round(np.degrees(np.arctan2(u - x, v - y)) + rng.normal(0, 0.3), 2) % 360)
        for t in range(6)
        for name, (x, y) in sensors.items()
        for u, v in marks
    ]
    columns = zip(("time", "sensor", "x", "y", "bearing"), zip(*rows, strict=True), strict=True)
    return save("bearings.csv", dict(columns))


def crooked_bearings():
    """Of moving targets. One compass is 3° off, and another drifts."""
    sensors = {"a": (0, 0), "b": (10, 0), "c": (5, 9), "d": (-1, 7)}
    rng, rows = np.random.default_rng(1), []
    for t in range(16):
        for name, (x, y) in sensors.items():
            error = {"a": 3, "b": 0.6 * np.sin(t / 2)}.get(name, 0)
            for u, v in ((3 + t / 10, 3), (7, 4 - t / 10)):
                degrees = np.degrees(np.arctan2(u - x, v - y)) + rng.normal(error, 0.3)
                rows.append((t, name, x, y, round(degrees % 360, 2)))
    columns = zip(("time", "sensor", "x", "y", "bearing"), zip(*rows, strict=True), strict=True)
    return save("bearings.csv", dict(columns))


def own(system, **keys):
    def store(out):
        Path("mine.py").write_text(OWN_SYSTEM)
        scenario = Scenario(f"mine.py:{system}", steps=12, network={"agents": 3}, **keys)
        run(scenario, out=out, report=False)

    return store


@contextlib.contextmanager
def going(out, *arguments):
    """`up` in the background. Yields its agents' pids once they have taken a step."""
    command = [*CLI, "up", *arguments, "--out", out, "--no-report"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while not (Path(out, "inputs.msgpack").exists() and Path(out, "run.json").exists()):
            time.sleep(0.01)
        while not load_run(out).history.steps and process.poll() is None:
            time.sleep(0.01)
        yield {a["name"]: a["pid"] for a in json.loads(Path(out, "run.json").read_text())["agents"]}


def live(out):
    feeds = {name: Path(f"{name}.txt") for name in ("hall", "roof", "cellar")}
    sources = ", ".join(f'{name}="{path}"' for name, path in feeds.items())
    with going(out, "--set", f"data.live={{{sources}}}", "--period", "0.1", "--steps", "20"):
        for tick in range(20):
            for offset, path in enumerate(feeds.values()):
                with path.open("a") as file:
                    print(20 + offset + tick / 50, file=file)
            time.sleep(0.1)


def resumed(out):
    """With the states of both starts, and a stop in between."""
    feeds = {name: Path(f"{name}.txt") for name in ("hall", "roof", "cellar")}
    sources = ", ".join(f'{name}="{path}"' for name, path in feeds.items())
    rng = np.random.default_rng(1)
    for steps in (50, 70):
        words = ["--set", f"data.live={{{sources}}}", "--period", "0.1", "--steps", str(steps)]
        with subprocess.Popen([*CLI, "up", *words, "--out", out, "--resume", "--no-report"]) as up:
            while up.poll() is None:
                for name, path in feeds.items():
                    with path.open("a") as file:
                        bias = 5 * (name == "roof" and steps == 70)
                        print(f"{20 + bias + rng.normal(0, 0.1):.2f}", file=file)
                time.sleep(0.1)


def degraded(out):
    with going(
        out, "average", "--set", "network.agents=3", "--period", "0.1", "--steps", "15"
    ) as p:
        os.kill(p["a2"], signal.SIGKILL)


def sweep(out):
    """Of which one seed in two is done."""
    arguments = ["--steps", "50", "--set", "faults=[]", "--vary", "params.tolerance=1,2"]
    command = [*CLI, "sweep", "monitor", *arguments, "--seeds", "1", "--out", out, "--no-report"]
    subprocess.run(command, check=True, capture_output=True)


def sweep_with_curves(out):
    arguments = ["--steps", "4", "--set", "faults=[]", "--seeds", "3", "--no-report"]
    subprocess.run(
        [*CLI, "sweep", "guidance", *arguments, "--out", out], check=True, capture_output=True
    )


THREE = {"network": {"topology": "full", "agents": 3}}
MONITOR = {**THREE, "steps": 55, "expect": {}}
FILTERS = {"steps": 8, "network.agents": 4, "rounds": 2, "faults": [LOSS]}
FIELD = {"steps": 16, "sensors": [[0, 0], [1, 0], [1, 1], [2, 1]]}
LIAR = {"faults": [{"kind": "bias", "agents": ["s4"], "size": 1.5, "start": 4}]}
SCENE = {"steps": 12, "targets": 2, "scans": 16, "processors": 2}
PLAIN = {"calibrate": False, "recombine": False}
SOURCE = {"steps": 15, "sensors": [1, 4, 7, 10], "sources": [{"x": 6, "rate": 50, "onset": 3}]}
WIND = {"steps": 20, "cells": 5, "sources": [{"x": 3, "rate": 50, "onset": 3}]}
EPISODES = {"method": "episodes"}
SITE_FILES = {"data.positions": "sensors.csv", "data.candidates": "places.csv"}
RELEASE = {"x": -20, "y": 10, "rate": 3000, "onset": 15, "end": 50}
OUTAGES = [
    {"kind": "crash", "agents": ["s2"], "start": 3, "stop": 6},
    {"kind": "pause", "agents": ["s4"], "start": 5, "stop": 8},
    {"kind": "crash", "agents": ["s1"], "start": 10},
]
EVERY_LINK_FAULT = [
    LOSS | {"burst": 2},
    {"kind": "delay", "steps": [0, 2]},
    {"kind": "duplicate", "rate": 0.2},
    {"kind": "corrupt", "rate": 0.1},
    {"kind": "partition", "groups": [["a1", "a2"]], "start": 3, "stop": 5},
    {"kind": "switch", "topology": "star", "start": 8},
    {"kind": "lie", "agents": ["a3"], "size": 1, "start": 6},
]
EVERY_MESSAGE_FAULT = [
    LOSS | {"symmetric": True},
    {"kind": "quantise", "size": 0.01},
    {"kind": "message_noise", "size": 0.1, "rate": 0.5},
    {"kind": "replay", "agents": ["a1"], "steps": 2, "every": 4, "length": 2},
    {"kind": "lie", "agents": ["a3"], "size": 1, "spread": 1, "start": 6},
    {"kind": "budget", "agents": ["a2"], "size": 100, "steps": 6},
    {"kind": "sleep", "rate": 0.2},
]

EARLY_DAMPER = {"steps": 180, "faults.0.start": 20, "faults.0.factor": 0.1}
CASES = {
    "runs/average-message-faults": demo(
        "average", {"steps": 12, "network.agents": 4, "faults": EVERY_MESSAGE_FAULT}
    ),
    "runs/average": demo("average", {"steps": 12, "network.agents": 4, "faults": EVERY_LINK_FAULT}),
    "runs/monitor": demo("monitor", MONITOR | {"method": "offsets", "faults": [LOSS, BIAS]}),
    "runs/monitor-regression": demo("monitor", MONITOR | {"faults": [LOSS, BIAS]}),
    "runs/monitor-regression-blocks": demo("monitor", MONITOR | {"steps": 600, "faults": [BIAS]}),
    **{
        f"runs/consensus-{method}": demo("consensus", FILTERS | {"method": method})
        for method in ("local", "kcf", "diffusion", "ci", "icf", "hcmci", "central")
    },
    "runs/consensus-square-root": demo("consensus", FILTERS | {"P0": 1e9}),
    "runs/consensus-ranges-unscented": demo("consensus-ranges", FILTERS),
    "runs/consensus-ranges-extended": demo(
        "consensus-ranges", FILTERS | {"method": "central", "filter": "extended"}
    ),
    "runs/l2linf-tuned": demo("l2linf", {"steps": 10}),
    "runs/l2linf-paper": demo("l2linf", {"steps": 10, "method": "paper", "faults": [LOSS]}),
    "runs/guidance-fused": demo("guidance", FIELD | LIAR),
    "runs/guidance-paper": demo("guidance", FIELD | LIAR | {"method": "paper"}),
    "runs/guidance-fleet": demo("guidance-fleet", FIELD | {"steps": 8, "faults": [LOSS]}),
    "runs/rail-robust": demo("rail", EARLY_DAMPER | {"method": "robust"}),
    "runs/rail-adaptive": demo("rail", EARLY_DAMPER),
    "runs/rail-paper-log": demo("rail", {"method": "paper"}, ride),
    **{
        f"runs/tracks-{method}": demo("tracks", SCENE | PLAIN | {"method": method})
        for method in ("seeded", "relax", "anneal", "pairs", "multires", "random", "dynamic")
    },
    "runs/tracks-static-log": demo(
        "tracks", PLAIN | {"motion": "static", "processors": 2}, bearings
    ),
    "runs/tracks-recombined": demo("tracks", SCENE | {"targets": 5, "faults": [LOSS]}),
    "runs/tracks-free": demo(
        "tracks", {"motion": "free", "targets": 2, "scans": 24, "faults": [LOSS]}
    ),
    "runs/tracks-calibrated": demo("tracks", {"processors": 2}, crooked_bearings),
    "runs/gas-source-glr": demo("gas-source", SOURCE | {"method": "glr"}),
    "runs/gas-source-unknown-wind": demo(
        "gas-source", SOURCE | {"method": "glr", "wind": "unknown"}
    ),
    "runs/gas-source-inversion": demo("gas-source", SOURCE | {"steps": 30}),
    "runs/gas-source-paper": demo("gas-source", SOURCE | {"method": "paper"}),
    "runs/gas-wind-distributed": demo("gas-wind", WIND | {"method": "distributed"}),
    "runs/gas-wind-balance": demo("gas-wind", WIND),
    "runs/gas-wind-paper": demo("gas-wind", WIND | {"method": "paper"}),
    "runs/gas-site-grid": demo(
        "gas-site", EPISODES | {"steps": 60, "spacing": 25, "releases": [RELEASE]}
    ),
    "runs/gas-site-bayes": site_with_faults,
    "runs/gas-site-candidates-log": demo("gas-site", EPISODES | SITE_FILES, site),
    "runs/paced": demo("monitor", MONITOR | {"period": 0.03, "faults": [LOSS, BIAS]}, sim=False),
    "runs/crash-and-restart": demo(
        "consensus", FILTERS | {"steps": 12, "faults": OUTAGES}, sim=False
    ),
    "runs/live": live,
    "runs/live-resumed": resumed,
    "runs/degraded": degraded,
    "runs/own-system": own("Doubters", faults=[BIAS | {"agents": ["a2"], "start": 4, "stop": 8}]),
    "runs/own-system-with-built-in-agents": own("Borrowers"),
    "sweeps/monitor": sweep,
    "sweeps/curves": sweep_with_curves,
}


def main(names):
    warnings.simplefilter("ignore", RuntimeWarning)
    for name in names or CASES:
        if (HERE / name).exists():
            continue
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            CASES[name]("out")
            for path in Path("out").glob("*.json*"):  # nothing of this machine is kept
                text = path.read_text().replace(os.getcwd(), "/data")
                path.write_text(text.replace(f'"{platform.node()}"', '"localhost"'))
            shutil.copytree("out", HERE / name, ignore=shutil.ignore_patterns("__pycache__"))
        print(name)


if __name__ == "__main__":
    main(sys.argv[1:])
