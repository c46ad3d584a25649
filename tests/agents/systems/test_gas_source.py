"""The method `inversion`, in a simulated corridor that shares no model with it."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from support.helpers import both_ways, demo, read_csv

LINE = {"sensors": [1, 4, 7, 10, 13, 16], "steps": 90}
LEAK = {"x": 8.4, "rate": 20, "onset": 25}


def logged(readings, places, first=0):
    """The changes to `demo` for a log of steps × sensors."""
    names = [f"g{x}" for x in places]
    rows = np.c_[first + np.arange(len(readings)), readings]
    np.savetxt("gas.csv", rows, "%.9g", ",", header=",".join(["time", *names]), comments="")
    Path("at.csv").write_text("sensor,x\n" + "".join(f"g{x},{x}\n" for x in places))
    return {"data.files": "gas.csv", "data.positions": "at.csv"}


def puffs(places, steps, x, rate, onset, wind):
    """Sums Gaussian puffs, under a wind that may change. `wind` takes the time."""
    t = np.arange(onset + 0.1, steps, 0.2)
    moved, rows = 0.2 * np.cumsum(wind(t)), []
    for now in range(steps):
        age, centre = now - t[t < now], x + np.interp(now, t, moved) - moved[t < now]
        shape = np.exp(-((np.c_[places] - centre) ** 2) / (0.4 * age)) / np.sqrt(0.4 * np.pi * age)
        rows.append(0.2 * rate * shape.sum(axis=1))
    return np.array(rows) + np.random.default_rng(1).normal(2, 0.05, (steps, len(places)))


def alarms(done):
    events = map(json.loads, (done.folder / "events.jsonl").read_text().splitlines())
    return {(each["agent"], each.get("channel")) for each in events if each["event"] == "alarm"}


@pytest.mark.parametrize(
    "changes",
    [
        {"wind": 0.3, "air.ends": "clean", "air.width": 0.8},
        {"wind": "unknown", "true_wind": -0.15, "air.diffusion": 0.13},
        {"sources": [LEAK | {"x": 3.1}, LEAK | {"x": 11.6, "rate": 8}]},
        {"faults": [{"kind": "loss", "rate": 0.2}, {"kind": "crash", "agents": "s3", "start": 9}]},
    ],
)
def test_sources_are_found_between_the_sensors(changes):
    changes = {"sources": [LEAK]} | changes
    keys = {key.replace("air", "params.air"): value for key, value in changes.items()}
    lacks_s3 = pytest.warns(RuntimeWarning, match="the conclusion lacks the readings of s3")
    with lacks_s3 if "faults" in changes else contextlib.nullcontext():
        done = demo("gas-source", LINE | keys)
    assert done.metrics["right"]
    assert done.metrics["false_alarms"] == done.metrics["faulty_sensors"] == 0
    for key in ("x", "rate", "onset"):
        error = np.array(done.result[key]) - [source[key] for source in changes["sources"]]
        assert (np.abs(error) < 3 * done.result[f"{key}_sd"]).all()


def test_a_source_that_stops_is_one_source_and_its_alarm_ends():
    done = demo("gas-source", LINE | {"sources": [LEAK | {"stop": 60}]})
    (row,) = read_csv(done.folder / "result.csv")
    assert float(row["stop"]) == pytest.approx(60, abs=1.5)
    assert done.metrics["right"]
    assert done.metrics["detection_delay"] < 15
    assert ("s3", "gas") in alarms(done)
    assert not done.history.final("s3")["gas"]


@pytest.mark.parametrize(
    ("fault", "sources", "state"),
    [
        ({"kind": "bias", "size": 30}, [], "bias"),
        ({"kind": "drift", "size": 0.5}, [], "drift"),
        ({"kind": "stuck"}, [], "stuck"),
        ({"kind": "spike", "size": 20, "rate": 0.1}, [], "spikes"),
        ({"kind": "scale", "size": 2}, [LEAK], "scale"),
    ],
)
def test_a_faulty_sensor_is_named_and_is_no_source(fault, sources, state):
    faults = [fault | {"agents": "s4", "start": 40}]
    done = demo("gas-source", LINE | {"sources": sources, "faults": faults})
    assert done.metrics["right"]
    assert "Faulty: s4." in done.summary["verdict"][0]
    states = [row["state"] for row in read_csv(done.folder / "health.csv")]
    assert states == ["good", "good", "good", state, "good", "good"]
    assert ("s4", None) in alarms(done)


def test_a_rise_that_no_neighbour_could_have_seen_yet_is_left_undecided():
    leak = {"x": 7.7, "rate": 5, "onset": 30}
    with pytest.warns(RuntimeWarning, match="cannot tell whether s3 saw gas or failed"):
        done = demo("gas-source", LINE | {"steps": 35, "sources": [leak]})
    assert done.summary["verdict"][0] == "Cannot tell whether s3 saw gas or failed."
    assert not len(done.result["x"])


def test_noise_and_background_come_from_a_log_that_begins_after_the_source():
    places = [100, 102.5, 107, 110, 112]
    readings = puffs(places, 80, 104.2, 0.5, -20, lambda t: 0.05 + 0 * t)
    done = demo("gas-source", logged(readings, places, first=1000))
    (row,) = read_csv(done.folder / "result.csv")
    assert float(row["x"]) == pytest.approx(104.2, abs=0.3)
    assert float(row["rate"]) == pytest.approx(0.5, rel=0.15)
    assert (float(row["onset"]), row["onset_sd"]) == (1000, "")


def test_a_wind_that_changes_draws_a_warning_and_no_second_source():
    places = LINE["sensors"]
    readings = puffs(places, 90, 5.6, 20, 15, lambda t: 0.15 + 0.05 * np.sin(t / 8))
    with pytest.warns(RuntimeWarning, match="the model does not fit"):
        done = demo("gas-source", logged(readings, places) | {"wind": 0.15})
    assert done.result["x"] == pytest.approx([5.6], abs=1)
    assert "the model does not fit" in " ".join(done.summary["warnings"])


def test_a_background_that_all_share_is_no_source():
    readings = np.random.default_rng(1).normal(2, 0.1, (90, 6)) + np.sin(np.c_[:90] / 20)
    done = demo("gas-source", logged(readings, LINE["sensors"]))
    assert done.summary["verdict"][0] == "Found no source."


def test_too_few_readings_give_no_all_clear():
    with pytest.warns(RuntimeWarning, match="no conclusion was reached"):
        done = demo("gas-source", LINE | {"steps": 6, "sources": []})
    assert done.summary["verdict"] == ["Cannot tell whether there is a source."]


def test_a_swarm_gives_the_simulators_numbers_despite_losses():
    params = {"sensors": [1, 4, 7, 10], "wind": 0.05, "sources": [LEAK | {"x": 5, "onset": 8}]}
    done = both_ways("gas-source", steps=30, params=params, faults=[{"kind": "loss", "rate": 0.1}])
    assert done.metrics["sources"] == 1
