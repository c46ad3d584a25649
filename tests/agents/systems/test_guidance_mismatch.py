"""A world that differs from the filter's model, and what a run then says of itself."""

import numpy as np
import pytest
from support.helpers import demo

from sensorswarm import InputError
from sensorswarm.agents.systems.guidance.doubts import doubts_of
from sensorswarm.estimation.guidance.cross_check import Samples, changes, cross_check

STEPS, NAMES = 100, ["a", "b", "c", "d"]
RAMP = np.linspace(0, 6, STEPS)
STEP = 30.0 * (np.arange(STEPS) >= 50)


def doubts(errors=None, excluded="", noise=1.0, shake=0.0):
    """Four sensors of unit variance. The `excluded` ones are shut out from half-way."""
    rng = np.random.default_rng(0)
    innovation = noise * rng.normal(size=(STEPS, 4, 4)) + shake * rng.normal(size=(STEPS, 1, 4))
    for name, error in (errors or {}).items():
        innovation[:, NAMES.index(name)] += error[:, None]
    rejected = np.outer(STEP > 0, [name in excluded for name in NAMES])
    R, change = np.ones_like(innovation), np.full_like(innovation, np.nan)
    for at in range(4):
        change[1:, at] = changes(innovation[:, at], R[:, at], np.zeros((4, 4)), np.arange(STEPS))
    check = cross_check(Samples(np.zeros((STEPS, 4), int), rejected, innovation, 0 * R, R, change))
    return " ".join(doubt.warning for doubt in doubts_of(check, NAMES))


@pytest.mark.parametrize(
    ("errors", "excluded"),
    [({}, ""), ({"a": RAMP * (STEP > 0)}, "a"), ({"a": STEP, "b": STEP}, "ab")],
    ids=["healthy", "outvoted", "two jump together"],
)
def test_there_is_no_doubt_where_the_faulty_sensors_can_be_told(errors, excluded):
    assert doubts(errors, excluded) == ""


@pytest.mark.parametrize("excluded", ["", "ab", "cd", "abcd"])
def test_two_against_two_is_not_known_whoever_is_shut_out(excluded):
    said = doubts({"a": RAMP / 2, "b": RAMP / 2, "c": -RAMP / 2, "d": -RAMP / 2}, excluded)
    assert "sensors a, b, c, d disagreed" in said
    assert "not known which" in said


@pytest.mark.parametrize(
    ("world", "advice"),
    [
        ({"noise": 3}, "Raise params.V"),
        ({"noise": 0.5}, "Lower params.V"),
        ({"shake": 0.7}, "Raise params.W"),
    ],
)
def test_noise_far_from_the_models_is_named_by_its_key(world, advice):
    said = doubts(**world)
    assert advice in said
    assert "disagreed" not in said


def test_the_world_follows_the_true_keys_and_the_filter_does_not():
    plain = demo("guidance", {"steps": 3}).history
    keys = {"steps": 3, "true_V": 0, "true_W": 0, "true_thrust": 2}
    history = demo("guidance", keys).history
    x, u = history.truth("x")[:, 0], history.series("v1", "u")
    assert np.diff(x[:, 2:], axis=0) == pytest.approx(2 * 0.1 * u[:-1])
    assert history.readings("s9")[:, 0] == pytest.approx(x)
    assert (history.series("v1", "P")[0] == plain.series("v1", "P")[0]).all()


@pytest.mark.parametrize("keys", [{"true_V": [1, 1]}, {"true_W": -1}, {"true_thrust": 0}])
def test_a_bad_world_is_refused_by_name(keys):
    with pytest.raises(InputError, match=f"params.{next(iter(keys))}"):
        demo("guidance", keys)


def test_a_run_in_which_two_drift_together_says_first_that_it_does_not_know():
    drift = {"kind": "drift", "agents": ["s1", "s2"], "size": 0.005, "start": 25}
    with pytest.warns(RuntimeWarning, match="disagreed"):
        summary = demo("guidance", {"faults": [drift]}).summary
    assert "not known which of them are faulty" in summary["verdict"][0]
    assert "those shut out may be healthy" in summary["warnings"][0]


def test_a_run_with_the_papers_faults_is_warned_only_if_its_noise_is_doubled():
    assert demo("guidance", {"steps": 60}).summary["warnings"] == []
    with pytest.warns(RuntimeWarning, match="the sensors' noise is about"):
        noisy = demo("guidance", {"steps": 60, "true_V": [3.2, 5.6, 0.018, 0.018]})
    (warning,) = noisy.summary["warnings"]
    assert warning.endswith("Raise params.V")
