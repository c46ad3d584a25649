"""The figures of docs/reference/benchmarks.md for `tracks` with `motion = "free"`.

    python benchmarks/tracks_free.py [--scenes N] [--only scenes,peer] [--kinds turns,compass]
                                     [--first SEED] [--jobs N] [--cases FOLDER] [--data FOLDER]

Scenes and their scores come from tests/support/boats.py, which shares no code with the product.
The method was developed on seeds below 2100.
"""

import argparse
import csv
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from sensorswarm import Scenario, run

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.boats import KINDS, STATIONS, boats, judge

CASES = {"turns": 120, "come_and_go": 120, "compass": 150, "solent": 150}  # metres allowed
CLUTTER = {"turning": 2, "misses": 0.15, "clutter": 1}
SCENES = {name: KINDS[name] for name in ("turns", "come_and_go", "compass")} | {"clutter": CLUTTER}
HARDER = {
    "wandering": {"count": 6, "wander": 0.5},
    "ten": {"count": 10, "turning": 4},
    "heavy_clutter": {"turning": 2, "misses": 0.3, "clutter": 3},
    "staggered": {"turning": 2, "misses": 0.1, "staggered": True},
    "fine": {"turning": 2, "sigma": 0.05},
    "uneven": {"turning": 2, "sigma": (0.2, 0.5, 1.5)},
    "reach": {"turning": 2, "reach": 9000, "stations": (*STATIONS, (0, 12000), (9000, 12000))},
    "one_12_off": {"turning": 2, "biases": (0, 0, 12)},
    "all_off": {"biases": (1, -1.5, 0.7)},
    "north": {"turning": 2, "biases": 3},
    "drift": {"turning": 2, "drifts": (0, 3, 0)},
    "lasting": {"turning": 1, "sigma": 0.4, "lasting": 0.4},
    "two_stations": {"count": 3, "stations": STATIONS[:2]},
}
TEAMS = {
    "together": {},
    "together, 30% lost": {"faults": [{"kind": "loss", "rate": 0.3}]},
    "alone": {"params.exchange": False},
    "one process": {"params.processors": 1},
}
COOPERATING = {
    "turns": KINDS["turns"],
    "crowded": {"count": 8, "turning": 4, "misses": 0.3, "clutter": 2},
    "long": CLUTTER | {"scans": 240},
}


def ours(bearings, changes=None, sim=True):
    """The paths, and what else the run tells."""
    scenario = Scenario("tracks", params={"motion": "free"}, steps=200).replace(changes or {})
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
        began, wall = time.process_time(), time.perf_counter()
        done = run(scenario, data=bearings, sim=sim, out=out, report=False)
        seconds = time.process_time() - began if sim else time.perf_counter() - wall
        return columns(done.folder / "paths.csv"), {
            "seconds": seconds,
            "bias": columns(done.folder / "sensors.csv")["bias"],
            "warned": bool(done.summary["warnings"]) or any(done.result["doubt"]),
            "processors": done.summary["agents"],
        }


def stone_soup(bearings, **settings):
    from tracks_peer import track

    began = time.process_time()
    return track(bearings, **settings), {"seconds": time.process_time() - began}


def columns(path):
    with open(path, newline="") as file:
        names, *rows = csv.reader(file)
    return {
        name: [row[i] for row in rows]
        if name == "sensor"
        else np.array([float(row[i] or "nan") for row in rows])
        for i, name in enumerate(names)
    }


def trial(tracker, scene, within, seed):
    bearings, truth = boats(seed, **scene)
    paths, told = tracker(bearings)
    off = np.abs(np.subtract(told.get("bias", np.nan), scene.get("biases", 0))).max()
    return told | judge(paths, truth, within) | {"bias": off, "seed": seed}


def measured(tracker, scene, arguments, within=120):
    seeds = range(arguments.first, arguments.first + arguments.scenes)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = list(pool.map(partial(trial, tracker, scene, within), seeds))
    found = {key: np.array([one[key] for one in runs]) for key in runs[0] if key != "errors"}
    return found | {"rms": np.median(np.concatenate([one["errors"] for one in runs]))}


def cells(m):
    return (
        f"{m['solved'].sum()} of {len(m['solved'])} | {m['rms']:.0f} | "
        f"{np.nanmean(m['covered']):.0%} | {np.median(m['seconds']):.1f}"
    )


def chosen(scenes, arguments):
    return [pair for pair in scenes.items() if not arguments.kinds or pair[0] in arguments.kinds]


def table(scenes, arguments):
    print("| | solved | median RMS | covered | CPU s | bias to 0.5° | warned: unsolved | solved |")
    for name, scene in chosen(scenes, arguments):
        m = measured(ours, scene, arguments, CASES.get(name, 120))
        solved, warned = m["solved"], m["warned"]
        print(
            f"| {name} | {cells(m)} | {np.sum(m['bias'] <= 0.5)} "
            f"| {warned[~solved].sum()} of {np.sum(~solved)} | {warned[solved].sum()} | "
            f"unsolved: {m['seed'][~solved].tolist()}",
            flush=True,
        )


def scenes(arguments):
    table(SCENES, arguments)


def harder(arguments):
    table(HARDER, arguments)


def peer(arguments):
    print("| Stone Soup | solved | median RMS | covered | CPU s |")
    for name, scene in chosen(SCENES, arguments):
        m = measured(stone_soup, scene, arguments, CASES.get(name, 120))
        print(f"| {name} | {cells(m)} |", flush=True)


def cooperation(arguments):
    print("| | processors | solved | median RMS | covered | CPU s | tracks |")
    for name, scene in chosen(COOPERATING, arguments):
        for team, changes in TEAMS.items():
            m = measured(partial(ours, changes=changes), scene, arguments)
            print(f"| {name} | {team} | {cells(m)} | {m['tracks'].mean():.1f} |", flush=True)


def cases(arguments):
    print("| | tracker | tracks | followed | RMS | covered | CPU s | bias |")
    for name, within in chosen(CASES, arguments):
        bearings, truth = (columns(arguments.cases / f"{name}{end}.csv") for end in ("", ".truth"))
        ships = {"process_noise": 0.1, "speed": 5} if name == "solent" else {}
        for who, tracker in (("ours", ours), ("Stone Soup", partial(stone_soup, **ships))):
            paths, told = tracker(bearings)
            m = judge(paths, truth, within)
            print(
                f"| {name} | {who} | {m['tracks']} | {m['followed']} | {m['errors'].min():.0f} to "
                f"{m['errors'].max():.0f} | {m['covered']:.0%} | {told['seconds']:.1f} "
                f"| {np.round(told.get('bias', []), 2)} |",
                flush=True,
            )


def solent_anew(truth, seed):
    """The same ships, from three stations at random on a ring around them."""
    rng, places = np.random.default_rng(seed), np.column_stack([truth["x"], truth["y"]])
    angles = rng.uniform(0, 2 * np.pi) + np.arange(3) * 2 * np.pi / 3 + rng.uniform(-0.4, 0.4, 3)
    stations = places.mean(axis=0) + 6000 * np.column_stack([np.sin(angles), np.cos(angles)])
    row, sensor = np.divmod(rng.permutation(3 * len(places)), 3)
    degrees = np.degrees(np.arctan2(*(places[row] - stations[sensor]).T))
    bearings = dict(zip("xy", stations[sensor].T, strict=True)) | {
        "time": truth["time"][row],
        "sensor": sensor,
        "bearing": degrees + rng.normal(0, 0.5, len(row)),
    }
    m = judge(ours(bearings)[0], truth, CASES["solent"])
    return m["followed"], m["tracks"], round(float(m["covered"]), 2)


def solent(arguments):
    truth = columns(arguments.cases / "solent.truth.csv")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        seeds = range(arguments.first, arguments.first + arguments.scenes)
        print("followed, tracks, covered:", list(pool.map(partial(solent_anew, truth), seeds)))


def duration(arguments):
    """Short and long in turn, so that a noisy machine slows both alike."""
    ours(boats(0, scans=12)[0])  # the imports
    for sim in (True, False):
        for seed in range(arguments.first, arguments.first + 3):
            found = [
                trial(partial(ours, sim=sim), KINDS["turns"] | {"scans": n}, 120, seed)
                for n in (60, 600)
            ]
            short, long = (one["seconds"] for one in found)
            print(
                f"{'CPU in --sim' if sim else 'wall, as a swarm'}: {short:.1f} s and {long:.1f} s, "
                f"ratio {long / short:.1f}; the long one has {found[1]['processors']} processors, "
                f"{found[1]['tracks']} tracks, {found[1]['followed']} followed",
                flush=True,
            )


def mrclam(arguments):
    """Each landmark is paired with the nearest track at each time, if that is within 0.12 m."""
    folder = arguments.data / "mrclam"
    landmarks = np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1)
    print("| seed | tracks | landmarks with a track | of the time | RMS, m | covered | seconds |")
    for seed in range(1, 6):
        paths, told = ours(folder / "bearings.csv", {"seed": seed}, sim=False)
        gaps = np.column_stack([paths["x"], paths["y"]])[:, None] - landmarks
        nearest, rows = np.linalg.norm(gaps, axis=2).argmin(axis=1), np.arange(len(gaps))
        dx, dy = gaps[rows, nearest].T
        near = np.hypot(dx, dy) < 0.12
        inside = (dx / paths["se_x"]) ** 2 + (dy / paths["se_y"]) ** 2 <= 5.991
        held = len(set(zip(nearest[near], paths["time"][near], strict=True)))
        print(
            f"| {seed} | {len(set(paths['target']))} | {len(set(nearest[near]))} "
            f"| {held / len(landmarks) / len(set(paths['time'])):.0%} "
            f"| {np.sqrt(np.mean((dx**2 + dy**2)[near])):.3f} | {inside[near].mean():.0%} "
            f"| {told['seconds']:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parts = (cases, scenes, harder, peer, cooperation, solent, duration, mrclam)
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scenes", type=int, default=40)
    parser.add_argument("--first", type=int, default=3000)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--kinds", type=lambda text: text.split(","))
    parser.add_argument("--cases", type=Path, default=Path("../shared/cases/tracks"))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--only", default=",".join(parts))
    arguments = parser.parse_args()
    for name in arguments.only.split(","):
        parts[name](arguments)
        print(flush=True)
