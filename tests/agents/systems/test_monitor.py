import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.helpers import command, read_csv, simulate

from sensorswarm import Scenario, run
from sensorswarm.estimation.detection import sample_scores, spans
from sensorswarm.estimation.monitor.comparison import Comparator
from sensorswarm.estimation.monitor.similarity import most_alike

NOISE = 0.05


def room(sensors=4, steps=500, seed=0):
    """The true values, and the readings, of thermometers that share their weather."""
    rng = np.random.default_rng(seed)
    true = 20 + 2 * np.sin(np.arange(steps) / 90)[:, None] + rng.normal(0, 1, sensors)
    return true, np.round(true + rng.normal(0, NOISE, true.shape), 2)


def monitor(readings, **keys):
    """flag, estimate and sd in the shape of `readings`, and the verdict."""
    done = simulate("monitor", readings, **keys)
    columns = (done.result[key].reshape(readings.shape) for key in ("flag", "estimate", "sd"))
    return *columns, " ".join(done.summary["verdict"])


def test_healthy_sensors_raise_no_alarm():
    flag, _, _, verdict = monitor(room(sensors=6, steps=1000)[1])
    assert not flag.any()
    assert verdict == "No faulty readings found among 6 sensors."


@pytest.mark.parametrize("sensors", [2, 3, 6])
def test_a_bias_is_pinned_on_its_sensor_and_repaired(sensors):
    true, readings = room(sensors)
    readings[200:320, 1] -= 2
    flag, estimate, sd, verdict = monitor(readings)
    assert spans(flag[:, 1]) == [(200, 320)]
    assert flag.sum() == 120
    error = (estimate - true)[200:320, 1]
    assert np.abs(error).max() < 6 * NOISE
    assert np.mean(np.abs(error) < 2 * sd[200:320, 1]) > 0.85
    assert "Sensor s2 read about" in verdict
    assert "too low, from time 200 to 319." in verdict


@pytest.mark.parametrize(
    ("fault", "recall", "words"),
    [
        ({"kind": "drift", "size": 0.04}, 0.6, "drifted"),
        ({"kind": "stuck"}, 0.8, "was stuck at"),
        ({"kind": "noise", "size": 1.5}, 0.8, "was erratic"),
        ({"kind": "scale", "size": 1.2}, 1, "too high"),
        ({"kind": "spike", "size": 3, "stop": 251}, 1, "at time 250"),
    ],
)
def test_other_faults_are_found_and_described(fault, recall, words):
    fault = {"agents": ["s3"], "start": 250, "stop": 370} | fault
    flag, _, _, verdict = monitor(room()[1], faults=[fault])
    assert flag[250 : fault["stop"], 2].mean() >= recall
    assert not flag[:, [0, 1, 3]].any()
    assert not flag[fault["stop"] + 15 :].any()
    assert words in verdict


@pytest.mark.parametrize("sensors", [2, 5])
def test_a_change_that_all_share_is_weather_even_while_one_is_faulty(sensors):
    readings = room(sensors)[1]
    readings[250:] += 5
    readings[200:300, 0] += 2
    flag = monitor(readings)[0]
    assert spans(flag[:, 0]) == [(200, 300)]
    assert not flag[:, 1:].any()


def test_faulty_neighbours_do_not_drag_the_others_along():
    readings = room(6)[1]
    readings[200:300, :2] += 3
    flag = monitor(readings)[0]
    assert flag[205:300, :2].all()
    assert not flag[:, 2:].any()


def test_a_lasting_change_becomes_normal_and_its_end_is_no_fault():
    readings = room(steps=900)[1]
    readings[200:700, 0] += 2
    flag, _, _, verdict = monitor(readings, params={"patience": 100})
    assert spans(flag.any(axis=1)) == [(200, 300)]
    assert "new normal" in verdict


def test_the_method_offsets_finds_a_bias_and_a_frozen_sensor_too():
    readings = room()[1]
    readings[200:260, 1] += 1
    readings[300:400, 2] = readings[300, 2]
    flag = monitor(readings, params={"method": "offsets"})[0]
    assert spans(flag[:, 1]) == [(200, 260)]
    assert flag[330:400, 2].all()
    assert not flag[:, [0, 3]].any()


def test_coarse_readings_that_repeat_are_not_stuck():
    assert not monitor(np.round(room(steps=1000)[1] * 2) / 2)[0].any()


def test_a_sensor_that_has_never_changed_is_flagged_once_the_others_move_far():
    voltage = np.round(2.75 - np.arange(300)[:, None] * [0, 1e-4, 1.2e-4, 1.4e-4], 2)
    assert not monitor(voltage)[0].any()
    readings = room()[1]
    readings[:, 0] = 0
    flag, _, _, verdict = monitor(readings)
    assert flag[100:, 0].all()
    assert not flag[:, 1:].any()
    assert "s1 never changes" in verdict


def test_gaps_are_filled_from_the_neighbours_with_a_growing_sd():
    true, readings = room()
    readings[200:400, 0] = np.nan
    flag, estimate, sd, verdict = monitor(readings)
    assert not flag.any()
    assert np.abs(estimate - true)[200:400, 0].max() < 6 * NOISE
    assert sd[399, 0] > sd[200, 0] > 0
    assert "s1 gave no readings from time 200 to 399" in verdict


def test_only_the_faulty_channel_is_flagged():
    readings = np.stack([room(seed=1)[1], 50 * room(seed=2)[1]], axis=2)
    readings[200:250, 3, 1] += 100
    assert np.argwhere(monitor(readings)[0].any(axis=0)).tolist() == [[3, 1]]


def test_a_lone_sensor_is_not_blamed_for_a_change_but_its_gaps_are_filled():
    readings = room(1)[1]
    readings[200:210] += 5
    readings[300] = np.nan
    flag, estimate, _, verdict = monitor(readings)
    assert not flag.any()
    assert estimate[300, 0] == pytest.approx(readings[299, 0], abs=4 * NOISE)
    assert verdict.startswith("Nothing could be compared")


def test_heavy_message_loss_raises_no_false_alarm():
    readings = room()[1]
    readings[200:300, 0] += 2
    keys = {"network": {"topology": "line"}, "faults": [{"kind": "loss", "rate": 0.5}]}
    flag = monitor(readings, **keys)[0]
    assert flag[210:300, 0].all()  # not before its one witness has been heard
    assert not flag[:, 1:].any()


def test_with_every_message_lost_no_estimate_depends_on_another_sensor():
    readings, other = (room(3, steps=320, seed=seed)[1] for seed in (0, 1))
    readings[200:300, 0] = other[200:300, 0] = np.nan
    other[:, 0] = readings[:, 0]
    first, second = (monitor(r, faults=[{"kind": "loss"}])[1][:, 0] for r in (readings, other))
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(("gain", "offset"), [(1.8, 32), (1e-6, 0), (-1e6, 3e8)])
def test_units_do_not_matter(gain, offset):
    readings = room()[1]
    readings[200:260, 1] += 1
    readings[300:400, 2] = readings[300, 2]
    (flag, estimate, *_), converted = monitor(readings), monitor(gain * readings + offset)
    assert flag.any(axis=0).tolist() == [False, True, True, False]
    np.testing.assert_array_equal(converted[0], flag)
    np.testing.assert_allclose((converted[1] - offset) / gain, estimate, atol=1e-6)


def test_an_output_uses_nothing_later():
    readings = room(12, steps=300)[1]
    readings[230:, 4] += 2
    for whole, start in zip(monitor(readings)[:3], monitor(readings[:240])[:3], strict=True):
        np.testing.assert_array_equal(whole[:240], start)


def test_unix_times_are_told_as_dates_and_written_as_they_came():
    readings = room(2, steps=100)[1]
    readings[60:, 0] += 3
    times = 1_700_000_000_000 + 1000 * np.arange(100)
    done = simulate("monitor", {"time": times, "a": readings[:, 0], "b": readings[:, 1]})
    assert done.summary["verdict"][1].endswith("from 2023-11-14 22:14:20 UTC to the end.")
    assert done.result["time"][-1] == times[-1]


def test_light_sensors_that_go_dark_together_neither_stick_nor_drift():
    rng = np.random.default_rng(0)
    light = np.round(rng.uniform(0.4, 1.6, (400, 5)) * [200, 40, 42, 45, 47])
    light[200:] = rng.random((200, 5)) < [0, 0.1, 0.2, 0.3, 0.4]
    assert not monitor(light)[0].any()


def test_tolerance_scales_what_is_flagged():
    readings = room()[1]
    readings[200:220, 0] += 1
    assert [monitor(readings, params={"tolerance": t})[0].any() for t in (1, 8)] == [True, False]


def test_labels_are_scored_but_never_seen():
    readings = room(3, steps=200)[1]
    readings[100:120, 0] += 3
    runs = []
    for first in (100, 110):
        with open("log.csv", "w") as file:
            print("time,sensor,temp,label", file=file)
            for (step, sensor), value in np.ndenumerate(readings):
                print(
                    step,
                    sensor,
                    value,
                    int(sensor == 0 and first <= step < 120),
                    sep=",",
                    file=file,
                )
        runs.append(run(data="log.csv", sim=True, report=False))
    assert runs[0].digest == runs[1].digest
    assert [(r.metrics["precision"], r.metrics["recall"]) for r in runs] == [(1, 1), (0.5, 1)]


def test_likeness_finds_the_sensors_that_share_a_room():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 3)).cumsum(axis=0)[:, [0, 1, 2, 0, 1, 2]]
    values += rng.normal(0, 0.1, values.shape) + rng.normal(0, 100, 6)
    values[rng.random(values.shape) < 0.3] = np.nan
    assert most_alike(values[:, :, None], 1).argmax(axis=1).tolist() == [3, 4, 5, 0, 1, 2]


def test_sample_scores_by_hand():
    flagged, faulty = np.array([1, 1, 1, 0, 0, 0], bool), np.array([1, 0, 0, 1, 0, 0], bool)
    assert sample_scores(flagged, faulty) == pytest.approx(
        {"f1": 0.4, "precision": 1 / 3, "recall": 0.5}
    )


def test_telosb_against_its_authors_labels(recordings):
    """Suthaharan, Alzahrani, Rajasegarar, Leckie and Palaniswami recorded and labelled these."""
    table = recordings / "telosb" / "singlehop_data.csv"
    assert command("up", "--data", table, "--out", "out", "--no-report").exit_code == 0
    result = read_csv("out/result.csv")
    flagged = {(row["time"], row["sensor"]) for row in result if row["flag"] == "1"}
    labelled = {(row["reading"], row["mote_id"]) for row in read_csv(table) if row["label"] == "1"}
    assert 2 * len(flagged & labelled) / (len(flagged) + len(labelled)) >= 0.88
    texts = run(data=sorted(table.parent.glob("*.txt")), sim=True, report=False)
    assert read_csv(texts.folder / "result.csv") == result


def test_ulb_runs_given_only_its_column_names(recordings):
    columns = "time,node,sequence,internal,voltage,humidity,temperature,par,tsr"
    scenario = Scenario(steps=60, data={"files": recordings / "ulb" / "R3.txt", "columns": columns})
    done = run(scenario, sim=True, report=False)
    assert done.summary["agents"] == 19
    assert list(dict.fromkeys(done.result["channel"])) == columns.split(",")[3:]
    temperatures = done.result["value"][done.result["channel"] == "temperature"]
    assert 20 < np.nanmin(temperatures) < np.nanmax(temperatures) < 25


@pytest.mark.parametrize("sensors", [2, 4])
@pytest.mark.parametrize("glitch_at", [0, 10, 100])
def test_a_wild_glitch_does_not_blind_anyone_to_later_faults(sensors, glitch_at):
    readings = room(sensors)[1]
    readings[glitch_at, 0] = -999
    readings[250:300, 0] += 1
    readings[350:400, 1] += 1
    flag = monitor(readings)[0]
    assert spans(flag[200:, 0]) == [(50, 100)]
    assert spans(flag[:, 1]) == [(pytest.approx(350, abs=1), 400)]


@settings(max_examples=40)
@given(
    arrays(
        float,
        (60, 3),
        elements=st.sampled_from([0, 1, np.nan]) | st.floats(-1e100, 1e100, allow_subnormal=False),
    )
)
def test_any_readings_get_a_finite_estimate_and_sd(readings):
    comparators = [Comparator(tolerance=1, patience=15) for _ in range(3)]
    for row in readings.tolist():
        said = [comparator.testify(y) for comparator, y in zip(comparators, row, strict=True)]
        for me, (comparator, y) in enumerate(zip(comparators, row, strict=True)):
            heard = {str(other): t for other, t in enumerate(said) if t and other != me}
            estimate, sd, _ = comparator.judge(y, heard)
            assert np.isnan(y) or (np.isfinite(estimate) and 0 <= sd < np.inf)


def test_the_verdict_says_when_every_sensor_has_fallen_silent():
    pauses = [{"kind": "dropout", "start": 40, "stop": 120}, {"kind": "dropout", "start": 160}]
    done = simulate("monitor", steps=200, faults=pauses)
    assert "No sensor gave a reading from step 160 to the end." in done.summary["verdict"]
