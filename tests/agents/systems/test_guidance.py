import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.helpers import demo

from sensorswarm import InputError, Scenario, run
from sensorswarm.agents.systems.guidance.params import Params, mission_of
from sensorswarm.estimation.detection import fault_delays
from sensorswarm.estimation.guidance import model as guidance
from sensorswarm.estimation.guidance.bias_tests import BiasTest, fault_evaluation, likeliest_bias
from sensorswarm.estimation.kalman import Gaussian

METHODS = ("paper", "fused")
SITE = mission_of(Params(), {}).site
SENSORS = tuple(SITE.sights)
matrices = arrays(float, (4, 4), elements=st.floats(-3, 3))
covariances = matrices.map(lambda root: root @ root.T + 0.01 * np.eye(4))


def at_most(smaller, larger):
    return np.linalg.eigvalsh(larger - smaller).min() > -1e-9


def rejected(done, sensor):
    return done.history.series(sensor, "rejected")


@given(covariances, matrices, matrices, st.integers(0, 2**32))
def test_property_1_a_larger_fault_has_a_larger_evaluation_matrix(S, fault, more, seed):
    # Orthogonal series are uncorrelated in the sample, as the property assumes.
    series = np.linalg.qr(np.random.default_rng(seed).normal(size=(16, 12)))[0] * 4
    healthy = series[:, :4] @ np.linalg.cholesky(S).T
    smaller = healthy + series[:, 4:8] @ fault.T
    larger = smaller + series[:, 8:] @ more.T
    assert fault_evaluation(smaller, S) == pytest.approx(fault @ fault.T, abs=1e-9)  # (9)
    assert at_most(fault_evaluation(smaller, S), fault_evaluation(larger, S))


@given(covariances, covariances)
def test_property_2_a_rejected_sensors_covariance_is_larger_and_diverges(P, R):
    switched = plain = Gaussian(np.zeros(4), P)
    first = guidance.switching_update(plain, np.ones(4), R, True).P
    assert first == pytest.approx(P - P @ np.linalg.solve(P + R, P), abs=1e-9)  # (10)
    for _ in range(30):
        volume = np.linalg.det(switched.P)
        switched = guidance.switching_update(switched, np.ones(4), R, False)
        plain = guidance.switching_update(plain, np.ones(4), R, True)
        assert at_most(plain.P, switched.P)
        assert at_most(plain.P, R)
        switched, plain = (SITE.motion.predict(belief, np.zeros(2)) for belief in (switched, plain))
        assert np.linalg.det(switched.P) > volume
    assert switched.P[2, 2] == pytest.approx(P[2, 2] + 30 * 1e-3)  # and so without bound


@given(covariances, covariances, st.floats(1.01, 3))
def test_theorem_1_compensation_lowers_the_covariance_until_it_fades(P, R, epsilon):
    prior = Gaussian(np.arange(4.0), P)
    early, later, last = (guidance.compensate(prior, R, a) for a in (epsilon, epsilon**2, np.inf))
    K = P @ np.linalg.inv(P + epsilon**2 * R)  # (12)
    assert np.abs(early.P - (P - K @ P)).max() < 1e-8
    assert at_most(early.P, later.P)
    assert at_most(later.P, P)
    assert np.abs(last.P - P).max() < 1e-12
    assert (early.x == prior.x).all()


def test_the_default_weights_give_the_known_feedback():
    expected = np.kron([[-0.8849, -2.214]], np.eye(2))
    assert np.abs(SITE.motion.L - expected).max() < 1e-3


def test_the_glr_finds_the_onset_and_size_of_a_step():
    errors = [np.zeros(2)] * 6 + [np.array([3.0, -1.0])] * 4
    ratio, bias = likeliest_bias([np.array([e / 2, [0.5, 0.5]]) for e in errors])
    assert (ratio, *bias) == pytest.approx((4 * 10 / 2, 3, -1))


def test_a_bias_that_changes_sign_is_no_recovery():
    test = BiasTest()
    verdicts = [test.accepts(np.full(4, e), np.ones(4)) for e in [0] * 3 + [9] * 3 + [-9] * 3 + [0]]
    assert verdicts == [True] * 3 + [False] * 6 + [True]


def test_delays_count_samples_and_not_steps():
    sampled, faulty, flagged = (
        np.array([mark == "x" for mark in row])
        for row in ("x.x.xxxx.xxxxx", "..xxxxxx....xx", ".....xxxxx....")
    )
    assert fault_delays(flagged, faulty, sampled, 2) == ([3, np.inf], [2])


@pytest.mark.parametrize("method", METHODS)
def test_the_biased_sensors_are_shut_out_and_detection_pays(method):
    on = demo("guidance", {"method": method})
    with (
        pytest.warns(RuntimeWarning, match="disagreed by step"),
        pytest.warns(RuntimeWarning, match="the velocities read stray"),
    ):
        off = demo("guidance", {"method": method, "detect": False})
    for sensor, start in (("s4", 25), ("s6", 15)):
        verdicts = rejected(on, sensor)[start:]
        assert set(verdicts[~np.isnan(verdicts)]) == {1}
    assert np.nansum(rejected(on, "s4")) > 0 == np.nansum(rejected(off, "s4"))
    assert on.metrics["rmse"] < 0.7 * off.metrics["rmse"]
    assert list(on.result) == ["step", "vehicle", "x", "y", "est_x", "est_y", "leader"]


def test_the_papers_leader_calls_within_its_radius_and_the_best_of_them_leads():
    history = demo("guidance", {"method": "paper", "faults": []}).history
    x, u, leaders = (history.series("v1", key) for key in ("x", "u", "leader"))
    asked = np.array([~np.isnan(history.series(name, "trace_P")) for name in SENSORS]).T
    points = np.array([sight.position for sight in SITE.sights.values()])
    assert leaders[0] == "s9"
    for step in range(1, 100):
        leader = points[SENSORS.index(leaders[step - 1])]
        predicted = x[step - 1, :2] + 0.1 * x[step - 1, 2:] + 0.005 * u[step - 1]
        radius = min(1, 1.5 * np.linalg.norm(predicted - leader))
        assert (asked[step] == (np.linalg.norm(points - leader, axis=1) <= radius)).all()
    assert (history.series("v1", "controls") == 1).all()
    assert len(set(leaders)) > 2


def test_the_fused_estimate_is_a_kalman_update_on_every_sensor_of_the_group():
    history = demo("guidance", {"steps": 1}).history
    x, information = np.array([2.0, 1, 0, 0]), np.zeros(4)
    precision = np.full(4, 10.0)
    for name in ("s6", "s7", "s8", "s9"):
        D = 0.1 + 2 * np.sqrt((x[:2] - SITE.sights[name].position) ** 2 + 0.1)
        R = np.array([0.8, 1.4, 0.0045, 0.0045]) * np.r_[D, 1, 1] ** 2
        precision += 1 / R
        information += (history.readings(name)[0, 0] - x) / R
    assert history.final("v1")["x"] == pytest.approx(x + information / precision, abs=1e-12)


def test_a_sensor_is_used_again_once_its_fault_ends():
    done = demo("guidance", {"faults.0.stop": 60})
    assert done.metrics["readmission_delay"] <= 2
    assert "in use again from step 6" in " ".join(done.summary["verdict"])


@pytest.mark.parametrize("method", METHODS)
def test_under_loss_a_vehicle_applies_one_control_and_a_lost_leader_is_replaced(method):
    faults = [{"kind": "loss", "rate": 0.3}, {"kind": "partition", "groups": [["s1"]], "start": 50}]
    changes = {"method": method, "faults": faults}
    swarm = demo("guidance", changes, sim=False)
    assert swarm.digest == demo("guidance", changes).digest
    x, u, leaders, controls = (
        swarm.history.series("v1", k) for k in ("x", "u", "leader", "controls")
    )
    assert {0, 1, 2} <= set(controls)
    assert np.abs(u - x @ SITE.motion.L.T).max() < 1e-12
    assert "s1" not in leaders[50:]
    assert np.mean(leaders[50:] != "") > 0.3
    assert swarm.metrics["final_distance"] < 0.6


@pytest.mark.parametrize("method", METHODS)
def test_a_best_sensor_that_cannot_reach_the_vehicle_does_not_starve_it(method):
    mute = {"kind": "loss", "links": [["s1", "v1"]], "directed": True}
    misfit = pytest.warns(RuntimeWarning, match="the velocities read stray")
    with misfit if method == "paper" else contextlib.nullcontext():
        done = demo("guidance", {"method": method, "faults": [mute]})
    assert done.metrics["longest_wait"] <= 4


def test_the_fleet_shares_the_sensors_even_with_a_deaf_vehicle():
    assert demo("guidance-fleet").metrics["served"] > 0.25
    deaf = {"kind": "loss", "links": [[name, "v1"] for name in SENSORS], "directed": True}
    result = demo("guidance-fleet", {"faults": [deaf]}).result
    assert np.mean(result["leader"][result["vehicle"] != "v1"] != "") > 0.2


def test_compensation_lowers_the_covariance_of_a_vehicle_alone_but_not_its_error():
    alone = {"method": "paper", "steps": 20, "faults": [{"kind": "loss"}]}
    on, off = (demo("guidance", alone | {"compensate": flag}).metrics for flag in (True, False))
    assert on["trace_P"] < off["trace_P"]
    assert on["rmse"] == off["rmse"]


def test_a_site_of_the_users_own_scale_with_partial_readings():
    Path("masts.csv").write_text("name,x,y\nwest,0,0\nmid,100,0\neast,200,0\nnorth,100,100\n")
    params = {
        "vehicles": {"cart": [190, 5], "tug": [10, 0, 1, 0]},
        "goals": {"tug": [100, 90], "cart": [0, 0]},
        "dt": 1.0,
        "D": [1, 0.01],
        "V": {name: [1, 1, 0.1, 0.1] for name in ("west", "mid", "east", "north")},
    }
    faults = [{"kind": "dropout", "channels": ["vx", "vy"]}, {"kind": "dropout", "rate": 0.2}]
    site = Scenario(
        "guidance", steps=50, params=params, data={"positions": "masts.csv"}, faults=faults
    )
    done = run(site, sim=True)
    assert done.metrics["final_distance"] < 3
    assert done.metrics["false_alarm_rate"] < 0.05
    assert set(done.result["leader"]) >= {"west", "north"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vehicles": [2, 1]}, r"params.vehicles: must be a list such as \[\[2, 1\]\]"),
        ({"sensors": [[0, 0], [1]]}, r"params.sensors\[1\]: must be \[x, y\]"),
        ({"goals": [[0, 0], [1, 1]]}, "params.goals: needs an entry for each"),
        ({"vehicles": {"s1": [0, 0]}}, "also the name of a sensor"),
        ({"V": [1, 1, 0, 1]}, "params.V: .* positive definite"),
        ({"Q": [0, 1, 1, 1]}, "params.Q: must weigh both"),
        ({"epsilon": 1}, "params.epsilon: must be greater than 1"),
        ({"band": [0.36, 0.76]}, 'goes with method = "paper"'),
    ],
)
def test_a_bad_site_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        demo("guidance", changes)


def test_the_printed_band_rejects_most_healthy_samples():
    done = demo("guidance", {"method": "paper", "band": [0.36, 0.76], "faults": []})
    assert done.metrics["false_alarm_rate"] > 0.8


def test_a_lie_that_makes_a_covariance_negative_is_ignored():
    lie = {"kind": "lie", "size": -0.013, "agents": "s2,s5", "start": 50, "stop": 52}
    done = demo("guidance-fleet", {"faults": [lie]})
    assert done.metrics["final_distance"] < 0.6
    assert "impossible estimate ignored" in {event["event"] for event in done.events()}
