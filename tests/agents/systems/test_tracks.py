import itertools
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from support.helpers import cli, demo, read_csv, read_json, started
from support.scenes import GEOMETRIES, fixed, scene

from sensorswarm import InputError, load_run
from sensorswarm.estimation.tracks import fitting, quality, rivals
from sensorswarm.estimation.tracks.scans import Frame, Scans
from sensorswarm.estimation.tracks.swaps import untangle

pytestmark = pytest.mark.filterwarnings("ignore:this may be a local minimum")
STATE = ("x", "y", "vx", "vy")


def table(result, prefix=""):
    return np.column_stack([result[prefix + key] for key in STATE])


def scans_of(columns):
    positions = np.column_stack([columns["x"], columns["y"]])
    frame, sensors = (
        Frame.of(columns["time"], positions),
        np.unique(columns["sensor"], return_inverse=True)[1],
    )
    return Scans.of(columns["time"], sensors, positions, columns["bearing"], frame, True)[0], frame


def save(columns, path="bearings.csv"):
    rows = [columns, *zip(*columns.values(), strict=True)]
    Path(path).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


@given(
    st.lists(st.floats(-3.14, 3.14), min_size=1, max_size=5), st.integers(1, 4), st.floats(0.1, 4)
)
def test_the_assignment_is_the_best_of_all_permutations(angles, targets, gate):
    zero = np.zeros(1)
    scans = Scans(zero, zero, np.zeros((1, 2)), np.zeros(len(angles), int), np.sort(angles), False)
    predicted = np.array([3.0, -2.9, 0.2, 0.5])[:targets]
    tracks = np.column_stack([np.sin(predicted), np.cos(predicted), np.zeros((targets, 2))])
    costs = np.minimum(np.angle(np.exp(1j * np.subtract.outer(angles, predicted))) ** 2, gate**2)
    costs = np.hstack([costs, np.full((len(angles), len(angles)), gate**2)])
    orders = np.array(list(itertools.permutations(range(costs.shape[1]), len(angles))))
    best = costs[np.arange(len(angles)), orders].sum(axis=1).min()
    assert fitting.assign(scans, tracks, gate).cost(gate) == pytest.approx(best, abs=1e-9)


def test_tracks_errors_and_scores_match_scipys_least_squares_on_the_written_assignment():
    done = demo("tracks", sim=False)
    rows, truth = read_csv(done.folder / "assignments.csv"), done.history.truth("tracks")[0]
    t, x, y, bearing, target = (
        np.array([float(row[key]) for row in rows])
        for key in ("time", "x", "y", "bearing", "target")
    )

    def residuals(track, mine):
        degrees = np.degrees(np.arctan2(track[0] + track[2] * t - x, track[1] + track[3] * t - y))
        return ((bearing - degrees + 180) % 360 - 180)[mine]

    path = np.array([[[1, 0, k, 0], [0, 1, 0, k]] for k in range(32)])
    squares, errors, bounds = [], [], []
    for number, (track, se) in enumerate(
        zip(table(done.result), table(done.result, "se_"), strict=True), 1
    ):
        fit = least_squares(residuals, track + 0.01, args=[target == number])
        P = 0.5 * np.linalg.inv(fit.jac.T @ fit.jac)
        assert track == pytest.approx(fit.x, abs=1e-4)
        assert se == pytest.approx(np.sqrt(np.diag(P)), rel=1e-3)
        squares.append(2 * fit.cost)
        errors.append(min(np.mean(np.sum((path @ (track - true)) ** 2, axis=1)) for true in truth))
        bounds.append(np.trace(path @ P @ path.swapaxes(1, 2), axis1=1, axis2=2).mean())
    expected = [np.sum(squares) / 384, *np.sqrt([np.mean(errors), np.sum(errors), np.mean(bounds)])]
    assert [done.metrics[k] for k in ("error", "rmse", "gospa", "bound")] == pytest.approx(
        expected, rel=0.01
    )
    assert (done.metrics["solved"], done.summary["warnings"]) == (1, [])
    assert done.summary["steps"] < 10


def test_gospa_charges_half_the_squared_cutoff_for_each_missed_or_false_target():
    scans, _ = scans_of(scene(0)[0])
    truth, tracks = np.zeros((3, 4)), np.zeros((2, 4))
    truth[:, 0], tracks[:, 0] = [0, 10, 20], [0.3, 50]
    assert quality.compare(scans, tracks, truth, 2).gospa == pytest.approx(np.sqrt(0.09 + 3 * 2))


@pytest.mark.parametrize("name", GEOMETRIES)
def test_other_geometries_are_solved_with_no_count_and_no_sigma(name):
    geometry = GEOMETRIES[name]
    columns, truth = scene(0, **geometry)
    motion = "static" if geometry.get("speed") == 0 else "linear"
    result = demo("tracks", {"motion": motion, "processors": 2}, data=columns).result
    assert len(result["x"]) == len(truth)
    misses = np.abs(truth[:, None] - table(result)) / (table(result, "se_") + 1e-9)
    assert misses.max(axis=2).min(axis=1).max() < 5


def test_misses_and_clutter_leave_every_track_near_its_bound():
    metrics = demo("tracks", {"misses": 0.1, "clutter": 1}).metrics
    assert (metrics["targets"], metrics["solved"]) == (4, 1)
    assert metrics["worst_ratio"] < 5
    assert metrics["unassigned"] == pytest.approx(1 / 4.6, abs=0.04)


def test_an_exchange_of_end_bearings_undoes_what_relaxation_cannot():
    columns, truth = scene(2, targets=2)
    scans, frame = scans_of(columns)
    rng, best = np.random.default_rng(0), fitting.relax(scans, frame.inward(truth)).error
    starts = (rng.uniform(-0.4, 0.4, (2, 4)) for _ in range(50))
    stuck = next(fit for start in starts if (fit := fitting.relax(scans, start)).error > 1.5 * best)
    assert fitting.relax(scans, untangle(scans, stuck, 0.1, rng)).error == pytest.approx(best)


@pytest.mark.parametrize(
    ("method", "processors"),
    [("relax", 1), ("anneal", 1), ("pairs", 3), ("multires", 15), ("random", 15), ("dynamic", 1)],
)
def test_each_published_method_finds_a_single_target_and_stops_by_itself(method, processors):
    done = demo("tracks", {"method": method, "targets": 1})
    assert done.summary["agents"] == processors
    assert done.metrics["worst_ratio"] < 4
    assert done.summary["steps"] < 200


@pytest.mark.parametrize(
    "changes", [{"method": "anneal"}, {"method": "dynamic"}, {"method": "multires"}]
)
def test_the_escapes_beat_plain_relaxation(changes):
    def median_error(changes):
        return np.median([demo("tracks", changes | {"seed": n}).metrics["error"] for n in range(5)])

    assert median_error(changes) < 0.5 * median_error({"method": "relax"})


def test_two_solutions_that_are_wrong_in_different_places_make_a_right_one():
    columns, truth = scene(3, targets=6)
    scans, frame = scans_of(columns)
    truth, sigma = frame.inward(truth), np.radians(0.5)
    mine, theirs = truth.copy(), truth.copy()
    mine[0, :2] += 0.03
    theirs[5, :2] += 0.03
    fits = (fitting.assign(scans, tracks, 4 * sigma) for tracks in (mine, theirs))
    found = rivals.recombine(*fits, rivals.matches(scans, mine, theirs, sigma), 4 * sigma)
    assert np.sort(found, axis=0) == pytest.approx(np.sort(truth, axis=0))
    assert rivals.support(scans, truth, [mine, theirs], sigma).tolist() == [1, 2, 2, 2, 2, 1]


def test_tracks_that_no_two_starts_found_are_warned_of():
    changes = {"targets": 16, "processors": 2, "steps": 1, "seed": 2}
    with pytest.warns(RuntimeWarning):
        done = demo("tracks", changes)
    final = done.history.final("p1")
    assert (final["starts"], final["support"].min()) == (2, 1)
    assert done.metrics["doubtful"] == np.sum(final["support"] < 2)
    assert "fresh starts disagree" in done.summary["warnings"][0]


def test_without_exchange_nothing_is_sent_or_adopted():
    on, off = (demo("tracks", {"method": "multires", "exchange": flag}) for flag in (True, False))
    assert off.messages.sent == 0
    assert set(off.history.series("p1", "adopted")) - {None} == {"p1"}
    assert len(set(on.history.series("p1", "adopted")) - {None}) > 1


def test_a_local_minimum_and_a_cut_off_search_are_warned_of():
    with pytest.warns(RuntimeWarning, match="local minimum"):
        assert demo("tracks", {"method": "relax"}).metrics["solved"] == 0
    with pytest.warns(RuntimeWarning, match="cut off"):
        demo("tracks", {"steps": 1})


def test_pure_clutter_holds_no_target():
    columns, _ = scene(0, targets=0, clutter=2)
    save(columns)
    done = cli(
        "up",
        "tracks",
        "--data",
        "bearings.csv",
        "--set",
        "params.sigma=0.5",
        "--sim",
        "--out",
        "out",
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert "No target was found" in done.stdout
    assert read_csv("out/result.csv") == []


@pytest.mark.parametrize("method", ["seeded", "multires"])
def test_bad_links_give_the_same_in_swarm_and_simulator(method):
    changes = {
        "method": method,
        "faults": [{"kind": "loss", "rate": 0.4}, {"kind": "delay", "steps": [0, 2]}],
    }
    swarm = demo("tracks", changes, sim=False)
    assert swarm.messages.dropped > 0
    assert swarm.digest == demo("tracks", changes).digest


def test_a_killed_processor_does_not_cost_the_run():
    with started("tracks", "--set", "params.targets=12") as (process, pids):
        os.kill(pids["p1"], signal.SIGKILL)
        assert process.wait() == 0
    summary = read_json("out/summary.json")
    assert (summary["status"], summary["metrics"]["targets"]) == ("degraded", 12)


def test_files_with_dates_radians_and_positions_give_the_same_tracks():
    columns, truth = scene(1)
    columns["time"] = np.round(columns["time"] - columns["time"].min())
    expected = demo("tracks", data=save(columns)).result
    Path("masts.csv").write_text("name;x;y\nmast0;0;10\nmast1;9;-5\nmast2;-9;-5\n")
    save(dict(zip(STATE, truth.T, strict=True)), "truth.csv")
    for name in set(columns["sensor"]):
        mine = np.array(columns["sensor"]) == name
        times = np.datetime64("2024-03-01T12:00:00") + columns["time"][mine].astype(int)
        save(
            {
                "Timestamp": [*times, times[0]],
                "Azimuth [rad]": [*np.radians(columns["bearing"][mine]), "NA"],
            },
            f"{name}.csv",
        )
    keys = {"data.positions": "masts.csv", "data.truth": "truth.csv"}
    done = demo("tracks", keys, data=[f"mast{n}.csv" for n in range(3)])
    assert table(done.result) == pytest.approx(table(expected), abs=1e-6)
    assert done.metrics["solved"] == 1
    assert read_csv(done.folder / "assignments.csv")[0]["time"].startswith("2024-03-01T12")
    (done.folder / "summary.json").unlink()
    assert load_run(done.folder).metrics == done.metrics


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"sensors": fixed((0, 9))}, r'one fixed place \(sensor "mast0"\)'),
        ({"sensors": [lambda t: np.array([t, 9.0])]}, "one steady course"),
    ],
)
def test_a_geometry_without_a_range_is_refused_by_name(geometry, message):
    with pytest.raises(InputError, match=message):
        demo("tracks", data=scene(0, **geometry)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,sensor,x,y,level\n0,a,0,0,1\n", "It lacks a bearing"),
        ("time,sensor,x,y,bearing\n0,a,0,0,1\n#DIV/0!,b,5,0,2\n", "line 3.*time is missing"),
        ("time,sensor,bearing\n0,a,1\n", "set data.positions"),
        (
            "time,sensor,x,y,bearing\n0,a,0,0,1\n1,b,,0,2\n",
            'line 3, column "x": the number is missing',
        ),
        ("time,sensor,x,y,bearing\n0,a,0,0,1\n0,b,5,0,2\n", "one time"),
    ],
)
def test_a_bad_file_is_refused(text, message):
    Path("b.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        demo("tracks", data="b.csv")


@pytest.mark.filterwarnings("ignore:a compass is off")
def test_the_mrclam_landmarks_are_found(recordings):
    folder = recordings / "mrclam"
    changes = {"targets": 15, "motion": "static", "sigma": 0.7, "processors": 1}
    result = demo("tracks", changes, data=folder / "bearings.csv", sim=False).result
    truth = np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1)
    offsets = truth[:, None] - table(result)[:, :2]
    assert np.sum(np.linalg.norm(offsets, axis=2).min(axis=1) <= 0.1) >= 14
    squares = np.sum((offsets / table(result, "se_")[:, :2]) ** 2, axis=2).min(axis=1)
    assert np.mean(squares <= 5.99) >= 0.85
