"""`tracks` with `motion = "free"`, on boats that are steered second by second."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.boats import KINDS, STATIONS, boats, judge
from support.helpers import command, demo

from sensorswarm import InputError, Scenario, run

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SMALL = {"count": 2, "scans": 24}


def free(bearings, changes=None, sim=True):
    keys = {
        k if "." in k or k == "faults" else f"params.{k}": v for k, v in (changes or {}).items()
    }
    scenario = Scenario("tracks", seed=1, params={"motion": "free"}).replace(keys)
    return run(scenario, data=bearings, sim=sim, report=False)


def table(done, name):
    return pd.read_csv(done.folder / f"{name}.csv", keep_default_na=name != "result")


def judged(done, truth, within=120):
    return judge(table(done, "paths"), truth, within)


def warnings_of(done):
    return " ".join(done.summary["warnings"])


@pytest.mark.parametrize(
    "scene",
    [
        KINDS["turns"] | {"misses": 0.15, "clutter": 1},
        {"count": 2, "turning": 2, "sigma": 0},
        {"count": 2, "scans": 8, "sigma": 0.2},
        {"count": 2, "wander": 0.5, "staggered": True, "scans": 40},
        {"count": 1, "stations": [lambda t: 3000 * np.array([np.cos(t / 150), np.sin(t / 150)])]}
        | {"sigma": 0.1},
    ],
    ids=[
        "clutter",
        "no noise",
        "eight scans",
        "each station at its own times",
        "one station that circles",
    ],
)
def test_each_boat_has_one_track_whose_ellipses_hold_it(scene):
    bearings, truth = boats(0, **scene)
    found = judged(free(bearings), truth)
    assert found["solved"]
    assert found["covered"] >= 0.85


def test_boats_that_come_and_go_are_dated_and_scored_against_their_true_paths():
    bearings, truth = boats(0, **KINDS["come_and_go"])
    for name, columns in (("bearings", bearings), ("truth", truth)):
        frame = pd.DataFrame(columns)
        frame["time"] = pd.Timestamp("2025-05-01 10:00") + pd.to_timedelta(frame["time"], "s")
        frame.sample(frac=1, random_state=0).to_csv(f"{name}.csv", index=False)
    done = free("bearings.csv", {"data.truth": "truth.csv"})
    lives = table(done, "result")[["start", "end"]].map(lambda text: text[11:])
    assert sorted(map(tuple, lives.to_numpy())) == [
        ("10:00:00", "10:08:00"),
        *[("10:00:00", "10:19:40")] * 2,
        ("10:10:00", "10:19:40"),
    ]
    paths = table(done, "paths")
    assert list(paths)[:6] == ["time", "target", "x", "y", "se_x", "se_y"]
    both = paths.merge(pd.read_csv("truth.csv"), on="time")
    both["square"] = (both.x_x - both.x_y) ** 2 + (both.y_x - both.y_y) ** 2
    squares = both.groupby(["time", "target_y"]).square.min()
    assert table(done, "gospa").gospa.to_numpy() ** 2 == pytest.approx(
        squares.groupby("time").sum()
    )
    assert done.metrics["rmse"] == pytest.approx(np.sqrt(squares.mean()))
    assert (done.metrics["solved"], done.metrics["switches"], warnings_of(done)) == (1, 0, "")
    assert 1.5 < np.hypot(paths.vx, paths.vy).median() < 3
    assert command("report", done.folder).exit_code == 0
    assert "Sensors and paths" in (done.folder / "report.html").read_text()

    straight = demo("tracks", {"data.truth": "truth.csv", "processors": 1}, data="bearings.csv")
    assert straight.metrics["gospa"] > 3 * done.metrics["gospa"]


@pytest.mark.parametrize("biases", [(2, 0, 0), (0, -12, 0)])
def test_each_sensors_bias_and_noise_are_found(biases):
    bearings, truth = boats(0, biases=biases, sigma=(0.3, 0.5, 0.8))
    done = free(bearings)
    sensors = table(done, "sensors")
    assert sensors.bias.to_numpy() == pytest.approx(biases, abs=0.5)
    assert sensors.noise.to_numpy() == pytest.approx([0.3, 0.5, 0.8], rel=0.15)
    assert f'sensor "s{np.abs(biases).argmax()}" reads' in warnings_of(done)
    assert judged(done, truth, 150)["solved"]


def test_a_compass_that_drifts_is_named_and_corrected():
    bearings, truth = boats(0, count=3, turning=1, drifts=(0, 4, 0))
    done = free(bearings)
    sensors, found = table(done, "sensors"), judged(done, truth)
    assert sensors.bias.to_numpy() == pytest.approx([0, 2, 0], abs=0.5)
    assert sensors.drift.to_numpy() == pytest.approx([0, 4, 0], abs=1)
    assert re.search(r'sensor "s1" reads .* drifts by \+[34]', warnings_of(done))
    assert (found["solved"], found["covered"] > 0.85) == (True, True)


def test_a_bias_that_two_stations_cannot_show_widens_the_errors():
    bearings, truth = boats(0, count=1, scans=30, stations=STATIONS[:2], biases=(1, 0))
    covered = [
        judged(free(bearings, {"calibrate": flag}), truth, 1000)["covered"]
        for flag in (True, False)
    ]
    assert covered[0] > 0.95
    assert covered[1] < 0.5


def test_tracks_that_only_two_stations_see_are_marked_as_possible_ghosts():
    done = free(boats(0, stations=STATIONS[:2], **SMALL)[0])
    assert all("ghost" in doubt for doubt in done.result["doubt"])
    assert "in doubt" in done.summary["verdict"][0]
    assert "A third sensor" in warnings_of(done)


def test_errors_that_last_are_noticed_and_allowed_for():
    bearings, truth = boats(0, count=3, sigma=0.4, lasting=0.4)
    done = free(bearings)
    assert "errors that last" in " ".join(done.summary["verdict"])
    assert judged(done, truth, 400)["covered"] >= 0.85


def test_clutter_alone_gives_no_track():
    done = free(boats(0, count=0, clutter=2, scans=16)[0])
    assert done.summary["verdict"] == ["No target was found."]
    assert table(done, "paths").empty
    assert command("report", done.folder).exit_code == 0


def test_the_swarm_and_the_simulator_agree_over_bad_links():
    faults = [{"kind": "loss", "rate": 0.3}, {"kind": "delay", "steps": [0, 2]}]
    swarm, sim = (free(None, {"faults": faults, "targets": 2}, sim) for sim in (False, True))
    assert swarm.messages.dropped > 0
    assert swarm.digest == sim.digest
    assert (swarm.metrics["solved"], warnings_of(swarm)) == (1, "")


def test_the_exchange_narrows_the_errors_where_windows_meet():
    bearings, _ = boats(0, **SMALL)
    together, alone = (free(bearings, {"exchange": flag}) for flag in (True, False))
    assert alone.messages.sent == 0
    assert table(together, "paths").se_y.mean() < 0.9 * table(alone, "paths").se_y.mean()


@pytest.mark.parametrize(
    ("fault", "warning"),
    [
        ({"kind": "crash", "agents": ["p1"], "start": 0}, "p1 gave no solution, so there are no"),
        ({"kind": "loss", "rate": 1}, "did not hear each other"),
        ({"kind": "lie", "agents": ["p2"], "size": -50}, "did not hear each other"),
    ],
)
def test_a_processor_that_fails_is_named_and_the_others_go_on(fault, warning):
    bearings, truth = boats(0, **SMALL)
    done = free(bearings, {"faults": [fault]})
    assert warning in warnings_of(done)
    assert judge(table(done, "paths"), truth, life=0.7)["solved"]


@pytest.mark.parametrize(
    ("changes", "truth", "message"),
    [
        ({"method": "relax"}, None, '"relax" finds straight tracks'),
        ({"scans": 3}, None, "4 times or more, and there are 3"),
        ({}, "time,target,x,y\n9000,a,0,0\n9010,a,1,1\n", "same unit"),
        ({}, "time,target,x,y\n0,a,0,0\n0,a,1,1\n", "line 3.*two places at one time"),
        ({}, "time,target,x,y\n0,a,0,0\n1,a,1,1\n2,,1,1\n", "line 4.*no target is named"),
        ({}, "target,x,y\na,0,0\na,1,1\n", "need a column named time"),
    ],
)
def test_bad_input_is_refused(changes, truth, message):
    if truth:
        Path("truth.csv").write_text(truth)
        pd.DataFrame(boats(0, **SMALL)[0]).to_csv("b.csv", index=False)
    with pytest.raises(InputError, match=message):
        free(truth and "b.csv", changes | ({"data.truth": "truth.csv"} if truth else {}))


def test_landmarks_are_found_by_cameras_that_each_see_a_part_of_the_horizon():
    rng, rows = np.random.default_rng(0), []
    marks = np.array([(0, 6), (1, 6), (6, 0), (-5, -4), (-6, 2), (3, -6)])
    for t, robot in np.ndindex(150, 2):
        at = 3 * np.array([np.cos(t / 20 + 3 * robot), np.sin(t / 20 + 3 * robot)])
        for degrees in np.degrees(np.arctan2(*(marks - at).T)):
            if abs((degrees - 11 * t - 150 * robot + 180) % 360 - 180) < 30:
                rows.append((t, robot, *at, degrees + rng.normal(0, 0.5)))
    done = free(pd.DataFrame(rows, columns=["time", "sensor", "x", "y", "bearing"]))
    found = np.column_stack([done.result["x"], done.result["y"]])
    assert np.linalg.norm(found - marks[:, None], axis=2).min(axis=1) == pytest.approx(0, abs=0.15)
    assert done.summary["verdict"][0] == "Found 6 fixed targets."
    assert "targets that move were not sought" in warnings_of(done)


def sightings(route, sigma=0.5):
    """Of one target from the three stations, every ten seconds. `route` has a row for each time."""
    time, station = np.divmod(np.arange(3 * len(route)), 3)
    places = np.array(STATIONS)[station]
    degrees = np.degrees(np.arctan2(*(route[time] - places).T))
    degrees += np.random.default_rng(0).normal(0, sigma, len(time))
    columns = {"time": 10 * time, "sensor": station, "x": places[:, 0], "y": places[:, 1]}
    truth = {"time": 10 * np.arange(len(route)), "target": np.ones(len(route))}
    return pd.DataFrame(columns | {"bearing": degrees}), truth | dict(
        zip("xy", route.T, strict=True)
    )


SCANS = np.arange(36)[:, None]
CRUISE = (3000, 5000) + SCANS * (40, 10)


@pytest.mark.parametrize(
    ("route", "sigma", "within"),
    [
        ((4000, 6000) + 2500 * np.sin(0.8 * SCANS + (0, np.pi / 2)), 0.5, 200),
        (CRUISE, 8, 1500),
    ],
    ids=["an orbit in eight scans", "noise of 8°"],
)
def test_manoeuvres_and_noise_are_not_taken_for_each_other(route, sigma, within):
    bearings, truth = sightings(route, sigma)
    done = free(bearings)
    found = judged(done, truth, within)
    assert (found["solved"], found["covered"] > 0.85) == (True, True)
    assert table(done, "sensors").noise.mean() == pytest.approx(sigma, rel=0.25)


def test_a_target_that_one_station_saw_first_is_followed_back_from_where_all_see_it():
    bearings, truth = sightings(CRUISE)
    found = judged(free(bearings[(bearings.sensor == 0) | (bearings.time >= 200)]), truth)
    assert (found["solved"], found["covered"] > 0.85) == (True, True)


def test_a_target_that_arrives_near_where_another_left_is_a_new_one():
    bearings, _ = sightings(np.where(SCANS < 18, CRUISE, CRUISE + 700))
    other, _ = sightings(CRUISE + np.array([2500, 0]), 0.4)
    done = free(pd.concat([bearings[~bearings.time.between(160, 200)], other]))
    assert sorted(done.result["end"]) == [150, 350, 350]


def test_a_track_that_begins_where_another_could_have_gone_on_is_marked():
    gone = sightings(CRUISE)[0].query("not 120 <= time < 240")
    other, _ = sightings(CRUISE + np.array([2500, 0]), 0.4)
    done = free(pd.concat([gone, other]), {"processors": 1})
    ends = dict(zip(done.result["end"] - done.result["start"], done.result["doubt"], strict=True))
    assert ends == {110: "identity", 350: ""}
    assert "may be one target: 1 and 3" in " ".join(done.summary["verdict"])


def test_a_pause_in_the_log_ends_the_tracks_that_have_moved():
    bearings, _ = sightings(np.where(SCANS < 20, CRUISE, CRUISE + 1500))
    bearings.loc[bearings.time >= 200, "time"] += 10_000
    assert free(bearings).result["end"].tolist() == [190, 10_350]


def test_repeated_rows_are_no_second_target_and_a_truth_without_names_is_one_path():
    bearings, truth = sightings(CRUISE)
    pd.concat([bearings, bearings[::2]]).to_csv("b.csv", index=False)
    pd.DataFrame(truth).drop(columns="target").to_csv("truth.csv", index=False)
    done = free("b.csv", {"data.truth": "truth.csv"})
    assert (done.metrics["solved"], len(table(done, "assignments"))) == (1, len(bearings))


def test_close_targets_whose_rounded_bearings_are_equal_keep_both_rows():
    both = pd.concat([sightings(CRUISE)[0], sightings(CRUISE + 100, 0.3)[0]]).round()
    assert both.duplicated().any()
    assert len(table(demo("tracks", {"processors": 1}, data=both), "assignments")) == len(both)


def test_coarse_rounding_and_degrees_of_longitude_are_warned_of():
    bearings, _ = sightings(CRUISE[:1].repeat(12, axis=0), sigma=0.01)
    assert "rounded to 1°" in warnings_of(free(bearings.round()))
    bearings[["x", "y"]] = bearings[["x", "y"]] / 1e5 + np.array([-1.3, 50.7])
    assert "longitude and latitude" in warnings_of(free(bearings))
