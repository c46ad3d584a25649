import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.helpers import ROOT, cli, command, demo, read_csv, read_json

from sensorswarm import InputError, Scenario, load_run, run

PAPER = Scenario.load("l2linf").to_dict()["params"]
QUICK = {"method": "paper"}


def gains_of(name="l2linf", method="paper"):
    done = command("design", name, "--set", f"params.method={method}", "--out", "gains.json")
    assert done.exit_code == 0, done.stderr
    return read_json("gains.json")


@pytest.mark.parametrize(("name", "gamma"), [("l2linf-ideal", 0.330), ("l2linf", 0.348)])
def test_problem_42_has_the_known_optimum(name, gamma):
    gains = gains_of(name)
    assert gains["gamma"] == pytest.approx(gamma, abs=0.002)
    assert (np.shape(gains["K"]), np.shape(gains["H"])) == ((4, 8, 8), (4, 8, 4))


@pytest.mark.parametrize(("name", "most"), [("l2linf-ideal", 0.16), ("l2linf", 0.185)])
def test_tuned_gains_halve_it_and_a_scenario_can_apply_their_worst_case(name, most):
    worst = demo(name, {"disturbance": "worst", "steps": 2})
    assert worst.metrics["gamma"] <= most
    assert worst.metrics["expected_peak_ratio"] == pytest.approx(worst.metrics["gamma"], rel=1e-6)
    assert np.linalg.norm(worst.history.truth("w")) == pytest.approx(1)


def test_agents_under_the_worst_disturbance_confirm_the_gain():
    runs = [
        demo("l2linf", QUICK | {"disturbance": "worst", "steps": 1, "seed": n}) for n in range(40)
    ]
    squares = [np.sum((r.result["z"] - r.result["estimate"])[-4:] ** 2) for r in runs]
    error = np.std(squares) / np.sqrt(len(squares))
    assert np.mean(squares) == pytest.approx(runs[0].metrics["exact_gain"] ** 2, abs=3 * error)


def test_the_swarms_errors_are_those_of_the_stacked_error_system():
    gains = gains_of(method="tuned")
    swarm = demo("l2linf", {"disturbance": "noise", "steps": 200}, sim=False)
    history, beta = swarm.history, np.array(PAPER["beta"])
    A, B = np.kron(np.eye(4), PAPER["A"]), np.vstack([PAPER["B"]] * 4)
    C, D = block_diag(*PAPER["C"]), np.vstack(PAPER["D"])
    x, e, expected = np.zeros(8), np.zeros(8), []
    for s, theta, w in zip(history.modes, history.truth("theta"), history.truth("w"), strict=True):
        expected.append(np.kron(np.eye(4), PAPER["M"]) @ e)
        K, H = np.array(gains["K"][s]), np.array(gains["H"][s])
        dropouts = H @ np.diag(theta - beta) @ C
        e = (A - K - dropouts) @ x + (K - H @ np.diag(beta) @ C) @ e + (B - H @ D) @ w
        x = A @ x + B @ w
    errors = swarm.result["z"] - swarm.result["estimate"]
    assert np.abs(errors - np.ravel(expected)).max() < 1e-10
    assert list(swarm.result) == ["step", "mode", "agent", "z", "estimate"]
    assert history.truth("theta").mean(axis=0) == pytest.approx(beta, abs=0.09)
    assert swarm.digest == demo("l2linf", {"disturbance": "noise", "steps": 200}).digest


@pytest.mark.parametrize("method", ["paper", "tuned"])
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "loss", "rate": 0.2},
        {"kind": "delay", "steps": [0, 2]},
        {"kind": "dropout", "rate": 0.2},
        {"kind": "switch", "topology": "line", "start": 50, "stop": 150},
    ],
    ids=lambda fault: fault["kind"],
)
def test_beyond_the_model_the_nodes_fall_back_and_say_so(method, fault):
    done = demo(
        "l2linf", {"method": method, "disturbance": "noise", "steps": 200, "faults": [fault]}
    )
    assert 0 < done.metrics["fallbacks"] < 1
    assert done.metrics["rmse"] < 0.8 * np.sqrt(np.mean(done.result["z"] ** 2))
    assert "does not hold" in done.summary["verdict"][1]
    assert done.metrics["gamma"] == demo("l2linf", {"method": method, "steps": 1}).metrics["gamma"]


def test_a_forced_switch_among_the_designed_modes_voids_the_bound():
    done = demo("l2linf", QUICK | {"faults": [{"kind": "switch", "mode": 1, "start": 1}]})
    assert done.metrics["fallbacks"] == 0
    assert "does not hold" in done.summary["verdict"][1]


def test_recorded_measurements_give_the_estimates_of_the_run_that_made_them():
    made = demo("l2linf", QUICK)
    table = np.column_stack([range(50), *map(made.history.readings, made.history.agents)])
    np.savetxt("log.csv", table, delimiter=",", header="time,y1,y2,y3,y4", comments="")
    done = cli("up", "l2linf", "--data", "log.csv", "--set", "params.method=paper", "--out", "out")
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    rows = read_csv("out/result.csv")
    assert [float(row["estimate"]) for row in rows] == made.result["estimate"].tolist()
    assert {row["z"] for row in rows} == {""}


def test_sensors_of_different_sizes_by_name_on_a_weighted_network():
    params = QUICK | {
        "A": [[0.9, 0.1], [0, 0.7]],
        "B": np.eye(2),
        "M": np.eye(2),
        "C": {"near": np.eye(2), "far": [1, 1]},
        "D": {"far": [0, 0.5], "near": 0.1 * np.eye(2)},
        "beta": {"near": 0.9, "far": 1},
        "disturbance": [[1, 0], [0, 1]],
    }
    own = Scenario("l2linf", steps=20, params=params, network={"adjacency": [[1, 0], [0.3, 1]]})
    done = run(own, sim=True)
    assert done.history.agents == ("far", "near")
    assert done.result["z"][done.result["step"] == 1].tolist() == [1, 0, 1, 0]
    assert 0 < done.metrics["expected_peak_ratio"] <= done.metrics["exact_gain"]


def tracking(**keys):
    params = {
        "A": [[1, 0.5], [0, 1]],
        "B": [[0.125, 0, 0, 0], [0.5, 0, 0, 0]],
        "M": [1, 0],
        "C": [[1, 0]] * 3,
        "D": np.eye(4)[1:].tolist(),
        "disturbance": "noise",
    }
    scenario = Scenario("l2linf", steps=300, params=QUICK | params, network={"topology": "full"})
    return scenario.replace(keys)


def test_a_target_that_wanders_off_is_tracked_and_its_worst_case_attains_the_gain():
    done = run(tracking(), sim=True, report=False)
    assert done.metrics["rmse"] < 1.5 < 100 < np.abs(done.result["z"]).max()
    worst = run(tracking(**{"params.disturbance": "worst", "steps": 1}), sim=True, report=False)
    assert worst.metrics["peak_ratio"] == pytest.approx(worst.metrics["exact_gain"], rel=1e-6)


@pytest.mark.parametrize(("offset", "named"), [(0, []), (1.5, ["s2"])])
def test_an_offset_in_recorded_readings_is_named_and_a_manoeuvre_is_not(offset, named):
    time = np.arange(300)
    y = (5000 + 40 * np.sin(time / 30))[:, None] + np.random.default_rng(1).normal(size=(300, 3))
    table = np.c_[time, y + np.array([0, offset, 0])]
    np.savetxt("log.csv", table, delimiter=",", header="time,s1,s2,s3", comments="")
    with warnings.catch_warnings(record=True, action="always") as seen:
        run(tracking(), data="log.csv", sim=True, report=False)
    assert re.findall(r"readings of (\w+) have an offset", str([w.message for w in seen])) == named


def test_a_design_is_cached_by_content_and_a_damaged_cache_is_ignored(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").absolute()))

    def cached(changes):
        return "from the cache" in str(list(demo("l2linf", QUICK | changes).events()))

    assert [cached({}), cached({"seed": 2})] == [False, True]
    (kept,) = Path("cache").rglob("*.design")
    kept.write_text(kept.read_text().replace('"gamma": 0.3', '"gamma": 0.1'))
    assert [cached({}), cached({"beta": 0.5})] == [False, False]


def test_a_gains_file_is_found_beside_its_scenario_and_the_run_outlives_it():
    gains_of()
    Path("lab").mkdir()
    Path("gains.json").rename("lab/g.json")
    Path("lab/s.toml").write_text('system = "l2linf"\n[params]\ngains = "g.json"\n')
    done = run("lab/s.toml", sim=True, report=False)
    assert (
        done.digest
        == demo("l2linf", QUICK | {"beta": 1.0, "gains": "lab/g.json", "steps": 100}).digest
    )
    for path in ("lab/g.json", done.folder / "summary.json"):
        Path(path).unlink()
    assert load_run(done.folder).metrics == done.metrics


def test_stored_gains_of_format_1_load():
    done = demo("l2linf", {"gains": ROOT / "tests" / "stored" / "gains-format-1.json"})
    assert done.metrics["exact_gain"] == pytest.approx(0.298, abs=0.002)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ('{"K": 1}', 'holds "K" and "H"'),
        ('{"format": 2, "K": 1, "H": 1}', "Upgrade"),
        ('{"format": "1", "K": 1, "H": 1}', "must be a whole number"),
        ('{"K": [[[1]]], "H": 1}', "K is 1 × 1 × 1, and this scenario needs 4 × 8 × 8"),
        ({"K": np.ones((4, 8, 8))}, 'in mode 0, K has "s1" use "s2", whom it does not hear'),
        ({"K": np.array([2 * np.eye(8)] * 4)}, "not mean-square stable.*radius 4"),
    ],
)
def test_bad_gains_are_refused(content, message):
    if isinstance(content, dict):
        content = f'{{"K": {content["K"].tolist()}, "H": {np.zeros((4, 8, 4)).tolist()}}}'
    Path("g.json").write_text(content)
    with pytest.raises(InputError, match=message):
        demo("l2linf", {"gains": "g.json"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[1.1, 1], [0, 1]]}, "params.A: the plant is unstable.*magnitude 1.1"),
        ({"A": [[1, 1], [0, 1]]}, "an integrator.*dropouts.*consensus"),
        ({"A": [[0.5, 0]]}, "params.A: the matrix is 1 × 2"),
        ({"B": [1, 2, 3]}, "params.B: the matrix is 3 × 1, and needs 2 rows"),
        ({"B": None}, "params.B: this is required"),
        ({"M": [0, 0]}, "z is always 0"),
        ({"params.C.2": [1, 2, 3]}, r"params.C\[2\]: .* needs 2 columns"),
        ({"D": [1, 1]}, "params.D: needs an entry for each of the 4 sensors"),
        ({"beta": 1.2}, "between 0 and 1"),
        ({"disturbance": "wrost"}, 'did you mean "worst"'),
        ({"network": {"topology": "ring", "agents": 6}}, "network.agents is 6"),
        ({"C": [[1, 1]] * 40, "D": [1] * 40, "beta": 1, "network": {"topology": "full"}}, "large"),
    ],
)
def test_a_bad_model_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        demo("l2linf", QUICK | changes)


def test_design_overwrites_no_other_file_and_needs_a_system_with_gains():
    Path("mine.toml").write_text("seed = 1")
    assert "holds no design" in command("design", "l2linf", "--out", "mine.toml").stderr
    assert "no gains to design" in command("design", "average", "--out", "g.json").stderr
