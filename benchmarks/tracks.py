"""The figures of docs/reference/benchmarks.md for `tracks`.

    python benchmarks/tracks.py [--scenes N] [--only seeded,cooperation,paper,rough,mrclam]
                                [--first SEED] [--data FOLDER] [--workers N]

The tests of tracks check the metrics that are used here against a second implementation.
"""

import argparse
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import simulated

from sensorswarm import Scenario, run
from sensorswarm.agents.systems.tracks.straight.seeders import SEEDERS

RELAX_RUNS = 15
LOSS = [{"kind": "loss", "rate": 0.3}]
TEAMS = {  # params and faults
    "four, exchanging": ({}, []),
    "the same, 30% of messages lost": ({}, LOSS),
    "four, each alone": ({"exchange": False}, []),
    "one": ({"processors": 1}, []),
}


def trial(params, seed):
    began = time.process_time()
    _, summary = simulated(Scenario("tracks", seed=seed, params=params))
    timing = {"seconds": time.process_time() - began, "loop": summary["timing"]["loop_s"]}
    return summary["metrics"] | timing


def timed_trial(params, faults, seed):
    """With the CPU time of the search: in all, and with a core for each processor."""
    kind, spent, step = SEEDERS[params["recombine"], False], Counter(), Counter()

    def timed(method):
        def call(self, *arguments):
            step[self.name] += method.__name__ == "work"
            began, outcome = time.process_time(), method(self, *arguments)
            spent[self.name, step[self.name]] += time.process_time() - began
            return outcome

        return call

    with patch.multiple(kind, **{n: timed(getattr(kind, n)) for n in ("work", "hear", "conclude")}):
        _, summary = simulated(Scenario("tracks", seed=seed, params=params, faults=faults))
    table = np.array([[spent[name, k + 1] for k in range(max(step.values()))] for name in step])
    # Processors that exchange wait for the slowest in every step.
    slowest = table.max(axis=0).sum() if params.get("exchange", True) else table.sum(axis=1).max()
    return summary["metrics"]["solved"], summary["metrics"]["doubtful"] > 0, table.sum(), slowest


def against_relax(seed):
    """One after the other, so that a noisy machine slows both alike."""
    seeded, relax = (
        trial({"targets": 4, "method": method}, seed) for method in ("seeded", "relax")
    )
    return [seeded[key] / (RELAX_RUNS * relax[key]) for key in ("seconds", "loop")]


def over_scenes(function, arguments):
    with ProcessPoolExecutor(arguments.workers) as pool:
        return list(pool.map(function, range(arguments.first, arguments.first + arguments.scenes)))


def measured(params, arguments):
    runs = over_scenes(partial(trial, params), arguments)
    return {key: np.array([found[key] for found in runs], float) for key in runs[0]}


def seeded(arguments):
    print("| targets | solved | RMSE ÷ bound | median seconds | warned, if unsolved | if solved |")
    for targets in (4, 8, 16):
        m = measured({"targets": targets}, arguments)
        solved, warned = m["solved"] == 1, m["doubtful"] > 0
        ratio = np.sqrt(np.mean(m["rmse"][solved] ** 2) / np.mean(m["bound"][solved] ** 2))
        print(
            f"| {targets} | {solved.mean():.0%} | {ratio:.2f} | {np.median(m['seconds']):.2f} "
            f"| {warned[~solved].sum()} of {np.sum(~solved)} | {warned[solved].mean():.0%} |",
            flush=True,
        )
    whole, loop = np.median(over_scenes(against_relax, arguments), axis=0)
    print(f"Time over {RELAX_RUNS} relax runs: {whole:.2f} for whole runs, {loop:.2f} for loop_s")


def cooperation(arguments):
    print("| 16 targets | recombine | solved | CPU s | a core each | warned: unsolved | solved |")
    for recombine in (True, False):
        for name, (params, faults) in TEAMS.items():
            trials = partial(timed_trial, params | {"targets": 16, "recombine": recombine}, faults)
            solved, warned, total, slowest = np.transpose(over_scenes(trials, arguments))
            print(
                f"| {name} | {recombine} | {solved.sum():.0f} | {total.mean():.2f} "
                f"| {slowest.mean():.2f} | {warned @ (1 - solved):.0f} of {np.sum(1 - solved):.0f} "
                f"| {warned @ solved:.0f} |",
                flush=True,
            )


def paper(arguments):
    print("| method | solved | mean E | least | most | iterations | mean E, by least local E |")
    cases = [{"method": m} for m in ("relax", "anneal", "pairs", "random", "multires", "dynamic")]
    cases.insert(5, {"method": "multires", "exchange": False})
    cases += [{"method": m, "noise": 0, "sigma": 1e-3} for m in ("random", "multires", "dynamic")]
    for case in cases:
        m = measured(case | {"targets": 4}, arguments)
        errors, iterations = m["error"], m["iterations"]
        print(
            f"| {case} | {m['solved'].mean():.0%} | {errors.mean():.2f} | {errors.min():.2f} "
            f"| {errors.max():.1f} | {iterations.mean():.1f} (median {np.median(iterations):g}) "
            f"| {m['local_choice_error'].mean():.2f}, locally {m['local_error'].mean():.2f}; "
            f"warned {np.mean(m['doubtful'][m['solved'] == 0] > 0):.0%} |",
            flush=True,
        )


def rough(arguments):
    print("| 10% misses, one false bearing a scan | right count | every track within 5 bounds |")
    for name, count in (("count given", {"targets": 4}), ("count estimated", {})):
        m = measured({"misses": 0.1, "clutter": 1} | count, arguments)
        right = m["targets"] == 4
        print(f"| {name} | {right.mean():.0%} | {np.mean(right & (m['worst_ratio'] <= 5)):.0%} |")


def mrclam(arguments):
    folder = arguments.data / "mrclam"
    truth = np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1)
    print("| MRCLAM, given | seed | found | within 0.10 m | worst, m | inside | CPU seconds |")
    cases = [({"targets": 15, "sigma": 0.7}, seed) for seed in (1, 2)]
    cases += [({"targets": 15, "sigma": sigma}, 1) for sigma in (0.5, 1.0)]
    cases += [({"targets": 15}, 1), ({}, 1)]
    for given, seed in cases:
        scenario = Scenario("tracks", seed=seed, params={"motion": "static"} | given)
        with tempfile.TemporaryDirectory() as out:
            began = time.process_time()
            result = run(
                scenario, data=folder / "bearings.csv", sim=True, out=out, report=False
            ).result
            seconds = time.process_time() - began
        found = np.column_stack([result["x"], result["y"]])
        nearest = np.linalg.norm(truth[:, None] - found, axis=2).argmin(axis=1)
        offsets = truth - found[nearest]
        off, z = (
            np.hypot(*offsets.T),
            offsets / np.column_stack([result["se_x"], result["se_y"]])[nearest],
        )
        inside = np.sum(np.sum(z**2, axis=1) <= 5.99)
        cells = f"{len(found)} | {np.sum(off <= 0.1)} | {off.max():.3f} | {inside} | {seconds:.0f}"
        print(f"| {given} | {seed} | {cells} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (seeded, cooperation, paper, rough, mrclam)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scenes", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only", default=",".join(parts))
    arguments = parser.parse_args()
    for name in arguments.only.split(","):
        parts[name](arguments)
        print(flush=True)
