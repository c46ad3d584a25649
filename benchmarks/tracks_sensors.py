"""The figures of docs/reference/benchmarks.md for the sensors and the warnings of `tracks`.

    python benchmarks/tracks_sensors.py [--scenes N] [--only errors,causes] [--cases WORD]

The scenes come from tests/support/boats.py, which shares no code with the product.
"""

import argparse
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from sensorswarm import Scenario, run

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.boats import KINDS, STATIONS, boats

FIVE = (*STATIONS, (-2000, 9000), (11000, 10000))
ERRORS = {
    "white noise": {},
    "white noise, five stations": {"stations": FIVE},
    "one compass 1° off": {"biases": (0, -1, 0)},
    "one compass 2° off": {"biases": (2, 0, 0)},
    "one compass 10° off": {"biases": (0, 0, 10)},
    "five stations, two off": {"stations": FIVE, "biases": (3, 0, 0, -6, 0)},
    "two stations, one 1° off": {"stations": STATIONS[:2], "biases": (1, 0), "count": 2},
    "noise of 0.2°, 0.5° and 1.5°": {"sigma": (0.2, 0.5, 1.5)},
    "lasting errors of 0.2°": {"lasting": 0.2},
    "lasting errors of 0.5°": {"lasting": 0.5},
}
ROUGH = {"misses": 0.1, "clutter": 1}
CAUSES = {  # the scene, and the params
    "straight": ({}, {}),
    "straight, misses and clutter": (ROUGH, {}),
    "straight, lasting errors": ({"lasting": 0.5}, {}),
    "two boats turn": (KINDS["turns"], {}),
    "two turn, misses and clutter": (KINDS["turns"] | ROUGH, {"targets": 4, "sigma": 0.5}),
    "all boats wander": ({"wander": 0.5}, {}),
    "short lives": (KINDS["come_and_go"], {}),
    "short lives, misses and clutter": (KINDS["come_and_go"] | ROUGH, {}),
    "compass": (KINDS["compass"], {}),
    "compass, `calibrate = false`": (KINDS["compass"], {"calibrate": False, "sigma": 0.5}),
    "moving, taken as fixed": ({}, {"motion": "static"}),
    "σ stated too small": ({}, {"sigma": 0.25}),
    "too few targets stated": ({}, {"targets": 3}),
    "straight, by `relax`": ({}, {"method": "relax", "sigma": 0.5}),
}
NAMED = {  # what a warning says
    "turn": "turns or changes speed",
    "short life": "is seen only from|have no bearing of",
    "compass": "a compass (is|seems to be) off",
    "moving": "fixed targets do not fit",
    "σ or count": "Change params",
    "poor fit": "the model fits",
    "local minimum": "local minimum",
}


def solved(bearings, params):
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
        done = run(
            Scenario("tracks", params=params), data=bearings, sim=True, out=out, report=False
        )
        path = Path(out, "sensors.csv")
        sensors = np.genfromtxt(path, delimiter=",", names=True) if path.exists() else None
        return done.result, sensors, " ".join(done.summary["warnings"])


def misses(result, truth):
    """Each true start's offset from its track's, and that in standard errors."""
    starts = np.column_stack([truth[key][truth["time"] == 0] for key in "xy"])
    found, errors = (np.column_stack([result[f"{p}{key}"] for key in "xy"]) for p in ("", "se_"))
    rows, columns = linear_sum_assignment(np.linalg.norm(starts[:, None] - found, axis=2))
    offsets = starts[rows] - found[columns]
    return np.hstack([offsets, offsets / errors[columns]])


def errors(cases, seeds):
    print(
        "| scene | right count | inside | actual ÷ stated | median error, m | uncalibrated | ",
        end="",
    )
    print("bias: RMS error | within 2 se | noise ÷ true |")
    for name in cases:
        scene, rows, before, biases, noises, right = ERRORS[name], [], [], [], [], 0
        for seed in seeds:
            bearings, truth = boats(seed, **scene)
            result, sensors, _ = solved(bearings, {})
            right += len(result["x"]) == scene.get("count", 4)
            rows.append(misses(result, truth))
            before.append(
                misses(solved(bearings, {"calibrate": False, "recombine": False})[0], truth)
            )
            biases.append([sensors["bias"] - scene.get("biases", 0), sensors["se_bias"]])
            noises.append(
                sensors["noise"] / np.hypot(scene.get("sigma", 0.5), scene.get("lasting", 0))
            )
        now, before = (_coverage(np.vstack(found)) for found in (rows, before))
        off, se = np.hstack(biases)
        print(
            f"| {name} | {right} | {' | '.join(now)} | {', '.join(before)} "
            f"| {np.sqrt(np.mean(off**2)):.2f} | {np.mean(np.abs(off) < 2 * se):.0%} "
            f"| {np.mean(noises):.2f} ± {np.std(noises):.2f} |",
            flush=True,
        )


def _coverage(rows):
    squares = np.sum(rows[:, 2:] ** 2, axis=1)
    z = np.sqrt(np.median(squares) / (2 * np.log(2)))  # 1 if the errors are as stated
    return (
        f"{np.mean(squares <= 5.99):.0%}",
        f"{z:.2f}",
        f"{np.median(np.hypot(*rows[:, :2].T)):.0f}",
    )


def causes(cases, seeds):
    print(f"| scene | {' | '.join(NAMED)} | none of these |")
    for name in cases:
        (scene, params), said = CAUSES[name], Counter()
        for seed in seeds:
            text = solved(boats(seed, **scene)[0], params)[2]
            said.update([key for key, words in NAMED.items() if re.search(words, text)] or [None])
        print(
            f"| {name} | {' | '.join(str(said[key] or '') for key in [*NAMED, None])} |", flush=True
        )


if __name__ == "__main__":
    parts = {"errors": (errors, ERRORS), "causes": (causes, CAUSES)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument("--first", type=int, default=3000, help="the first seed")
    parser.add_argument("--only", default=",".join(parts))
    parser.add_argument("--cases", default="", help="a pattern that their names must hold")
    arguments = parser.parse_args()
    for part, table in map(parts.get, arguments.only.split(",")):
        chosen = [name for name in table if re.search(arguments.cases, name)]
        part(chosen, range(arguments.first, arguments.first + arguments.scenes))
        print(flush=True)
