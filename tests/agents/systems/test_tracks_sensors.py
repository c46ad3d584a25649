"""`tracks` on sensors and targets that are not as its model has them."""

import itertools
import re

import numpy as np
import pytest
from support.boats import KINDS, STATIONS, boats
from support.helpers import demo, read_csv, replays

from sensorswarm.agents.systems.tracks.sensors import Sensors
from sensorswarm.estimation.tracks.fitting import Fit
from sensorswarm.estimation.tracks.quality import doubtful, streaky
from sensorswarm.estimation.tracks.scans import Frame, Scans

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def solve(scene, seed=0, **params):
    """The run, and each true start's squared distance from its track's, in standard errors."""
    bearings, truth = boats(seed, **scene)
    done = demo("tracks", {"processors": 1} | params, data=bearings)
    first = truth["time"] == 0
    squares = sum(
        ((truth[key][first, None] - done.result[key]) / done.result[f"se_{key}"]) ** 2
        for key in "xy"
    )
    return done, squares.min(axis=1, initial=np.inf)


def sensors_of(done):
    rows = read_csv(done.folder / "sensors.csv")
    assert list(rows[0]) == ["sensor", "bearings", "bias", "se_bias", "noise"]
    return {key: np.array([float(row[key]) for row in rows]) for key in list(rows[0])[1:]}


def warning_of(done):
    """The only one. The headline must say the same."""
    (warning,) = done.summary["warnings"]
    assert warning in done.summary["verdict"][0]
    return warning


@pytest.mark.parametrize("biases", [(2, 0, 0), (0, 0, -10)])
def test_a_compass_that_is_off_is_named_and_corrected(biases):
    loss = [{"kind": "loss", "rate": 0.3}]
    done, squares = solve({"biases": biases}, processors=2, faults=loss)
    assert sensors_of(done)["bias"] == pytest.approx(biases, abs=0.5)
    assert squares.max() < 12
    (warning,) = done.summary["warnings"]
    assert f'a compass is off: sensor "s{np.abs(biases).argmax()}"' in warning
    assert ("too high" in warning) == (sum(biases) > 0)


def test_a_trace_of_lasting_errors_does_not_discredit_two_compasses_that_are_off():
    five, biases = (*STATIONS, (-2000, 9000), (11000, 10000)), (3, 0, 0, -6, 0)
    done, _ = solve({"stations": five, "biases": biases, "lasting": 0.15}, seed=1004, processors=2)
    assert sensors_of(done)["bias"] == pytest.approx(biases, abs=0.5)


def test_without_calibration_a_compass_that_is_off_is_named_as_the_cause():
    done, squares = solve(KINDS["compass"], calibrate=False, sigma=0.5)
    assert re.search(r'sensor "s0" reads (1\.[6-9]|2\.[0-4])°.*params.calibrate', warning_of(done))
    assert squares.min() > 12
    assert not (done.folder / "sensors.csv").exists()


@pytest.mark.parametrize("motion", ["linear", "free"])
def test_a_bias_that_all_compasses_share_is_warned_of(motion):
    done = demo("tracks", {"motion": motion}, data=boats(0, biases=-3)[0])
    (warning,) = done.summary["warnings"]
    assert "too low" in warning
    assert "too high" not in warning


@pytest.mark.parametrize(("value", "warned"), [(0.4, False), (-2.6, True)])
def test_a_shared_bias_that_hardly_shows_is_not_passed_as_none(value, warned):
    ones = np.ones(3)
    sensors = Sensors(list("abc"), 50 * ones, np.array([value, 0.8]), 0 * ones, ones / 5, ones)
    assert f"magnetic north. The bearings put that at {value}° ± 0.8°" in sensors.verdict()[1]
    assert ["2.6° ± 0.8° too low" in line for line in sensors.warnings()] == [True] * warned


def test_each_sensor_has_its_own_noise():
    done, squares = solve({"sigma": (0.2, 0.5, 2)})
    assert sensors_of(done)["noise"] == pytest.approx([0.2, 0.5, 2], rel=0.15)
    assert done.metrics["unassigned"] < 0.01
    assert (squares.max() < 12, done.summary["warnings"]) == (True, [])


def test_a_bias_that_two_sensors_cannot_show_widens_the_errors():
    done, squares = solve({"stations": STATIONS[:2], "biases": (1, 0), "count": 2})
    assert sensors_of(done)["se_bias"].min() > 0.7
    assert squares.max() < 6
    assert "cannot show" in " ".join(done.summary["verdict"])


def test_white_noise_leaves_the_standard_errors_near_those_of_true_compasses():
    five = {"stations": (*STATIONS, (-2000, 9000), (11000, 10000)), "scans": 30}
    (done, _), (plain, _) = solve(five), solve(five, calibrate=False)
    assert done.result["se_y"] == pytest.approx(plain.result["se_y"], rel=0.15)
    assert done.summary["warnings"] == []
    assert replays(done)


def test_errors_that_last_are_allowed_for():
    now, before = (
        np.concatenate([solve({"lasting": 0.5}, seed, calibrate=on)[1] for seed in range(2)])
        for on in (True, False)
    )
    assert np.sum(now <= 5.99) >= 7
    assert np.sum(before <= 5.99) <= 4


def test_a_turn_is_named_with_its_time():
    warning = warning_of(solve({"count": 2, "turning": 1}, seed=1)[0])
    times = re.findall(r"target \d turns or changes speed at about time (\d+)", warning)
    assert np.abs(np.array(times, float) - 600).max() <= 120
    assert warning.endswith('Set params.motion = "free"')


@pytest.mark.parametrize(
    ("travel", "when"),
    [
        (lambda t: 300 * np.array([np.sin(t / 50), np.cos(t / 50)]), "again and again"),
        (lambda t: t**2 / 300 * np.array([0.8, -0.6]), "at about"),
    ],
    ids=["circling", "accelerating"],
)
def test_manoeuvres_pass_neither_for_errors_that_last_nor_for_biases(travel, when):
    rng, rows = np.random.default_rng(0), []
    for time, (sensor, at) in itertools.product(range(0, 1200, 20), enumerate(STATIONS)):
        for place in np.add([(2000, 8000), (7000, 8500)], [travel(time), -travel(time)[::-1]]):
            rows.append((time, sensor, *at, np.degrees(np.arctan2(*(place - at)))))
    bearings = dict(zip(("time", "sensor", "x", "y", "bearing"), np.transpose(rows), strict=True))
    bearings["bearing"] += rng.normal(0, 0.5, len(rows))
    done = demo("tracks", {"processors": 1}, data=bearings)
    assert f"turns or changes speed {when}" in warning_of(done)
    assert sensors_of(done)["bias"] == pytest.approx(0, abs=0.3)


def test_short_lives_are_named_with_their_times():
    warning = warning_of(solve(KINDS["come_and_go"], sigma=0.5)[0])
    lives = re.findall(r"seen only from about time (\d+) to time (\d+)", warning)
    lives = np.sort(np.array(lives, float), axis=0)
    assert lives == pytest.approx(np.array([[0, 480], [600, 1180]]), abs=60)


@pytest.mark.parametrize(
    ("params", "advice"),
    [
        ({"motion": "static"}, 'Set params.motion = "linear"'),
        ({"sigma": 0.25}, r"the noise is about 0\.[45]\d*°, not 0.25°"),
        ({"targets": 1}, "2 targets would fit better than 1"),
    ],
)
def test_a_wrong_key_is_named(params, advice):
    done, _ = solve({"count": 2, "scans": 40}, **params)
    assert re.search(advice, done.summary["verdict"][0])
    assert "local minimum" not in " ".join(done.summary["warnings"])


def test_a_true_local_minimum_is_still_called_one():
    done, _ = solve({}, method="relax", sigma=0.5)
    assert done.metrics["error"] > 1
    assert "local minimum" in done.summary["warnings"][0]


def test_a_bias_that_either_of_two_sensors_may_have_is_blamed_on_neither_for_sure():
    bias, errors = np.array([1.1, -0.9, 0]), np.array([1.0, 1.0, 0.1])
    sensors = Sensors(
        list("abc"), np.full(3, 50), np.array([0, 0.1]), bias, errors, np.full(3, 0.5)
    )
    assert 'not sure which: most likely sensor "a"' in sensors.warnings()[0]


def test_a_sensor_that_no_track_uses_is_named():
    figures = np.array([0.1, 0.1, np.nan])
    sensors = Sensors(
        list("abc"), np.full(3, 50), np.array([0, 0.1]), 0 * figures, figures, 5 * figures
    )
    assert ['no bearing of "c" fits a track' in line for line in sensors.warnings()] == [True]
    assert sensors.verdict() == ["No compass is clearly off.", "The sensors' noise is about 0.5°."]


def test_a_local_minimum_with_small_residuals_shows_in_their_streaks():
    time, sensor, target = np.indices((32, 3, 4)).reshape(3, -1)
    places, frame = np.array(STATIONS)[sensor], Frame.of(time, np.array(STATIONS))
    scans, _ = Scans.of(time, sensor, places, 10.0 * target, frame, moving=True)
    residual = (-1.0) ** time  # as large as the noise, with no streak
    residual += 0.7 * (target == 2) * np.where((time < 16) == (sensor == 1), 1, -1)
    fit = Fit(np.zeros((4, 4)), target, residual)
    assert not doubtful(scans, fit, sigma=1).any()
    assert streaky(scans, fit, sigma=1).tolist() == [False, False, True, False]
