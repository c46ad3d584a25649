from pathlib import Path

import pytest
from support.helpers import command

from sensorswarm import Scenario, run
from sensorswarm.agents.runtime.windows import Windows
from sensorswarm.experiments.hunt.schedules import schedules, survey
from sensorswarm.experiments.hunt.shrinking import shrink
from sensorswarm.orchestrator.config.fault_keys import HUNTED_KINDS, Hunt
from sensorswarm.orchestrator.planning.plan import prepare


def ground(**limits):
    inputs = prepare(Scenario("monitor", network={"topology": "ring"})).inputs
    return survey(Hunt(**limits), inputs, 100, dict.fromkeys(inputs.names, (20.0, 0.1)))


def test_schedules_are_valid_and_keep_to_the_limits():
    limits = {"faults": 3, "length": 7, "size": 0.37, "rate": 0.4, "delay": 2}
    drawn = list(schedules(ground(kinds=HUNTED_KINDS, agents=["s2", "s5"], **limits), 1))
    faults = [fault for schedule in drawn for fault in schedule]
    prepare(Scenario("monitor", faults=faults))
    assert (len(drawn), {len(schedule) for schedule in drawn}) == (200, {1, 2, 3})
    assert {fault["kind"] for fault in faults} == set(HUNTED_KINDS)
    assert {name for fault in faults for name in fault.get("agents", ())} == {"s2", "s5"}
    assert max(fault["stop"] - fault["start"] for fault in faults) == 7
    assert max(abs(f.get("size", 0)) for f in faults if f["kind"] != "scale") == 0.37
    assert max(fault.get("rate", 0) for fault in faults) == 0.4
    assert max(fault.get("steps", 0) for fault in faults) == 2


def test_shrinking_ends_at_the_least_that_still_fails():
    def fails(faults):
        """A bias of 0.3 on s3 through steps 41 and 42, while s3 and s4 lose each other in 42."""
        over = [f for f in faults if f["start"] <= 42 < f["stop"]]
        biased = (
            f["start"] <= 41 and f["size"] >= 0.3 and "s3" in f["agents"]
            for f in over
            if "size" in f
        )
        cut = (
            "s3" in f.get("agents", ()) or f.get("links") == [["s3", "s4"]]
            for f in over
            if "rate" in f
        )
        return any(biased) and any(cut)

    everyone = {"agents": [f"s{n}" for n in range(1, 9)], "start": 10, "stop": 60}
    found = [
        {"kind": "stuck", **everyone},
        {"kind": "bias", "size": 1.0, **everyone},
        {"kind": "delay", "steps": 4, **everyone},
        {"kind": "loss", "rate": 1.0, **everyone},
    ]
    bias, loss = shrink(found, ground(), lambda offers: next(filter(fails, offers), None))
    assert 0.3 <= bias.pop("size") < 0.3 / 0.85
    assert bias == {"kind": "bias", "agents": ["s3"], "start": 41, "stop": 43}
    assert loss == {"kind": "loss", "rate": 1.0, "links": [["s3", "s4"]], "start": 42, "stop": 43}


def test_a_catch_is_the_same_on_any_number_of_workers_and_fails_as_a_swarm():
    hunt = ["hunt", "average", "--steps", 20, "--set", "network.agents=4"]
    hunt += ["--set", "expect.spread=< 1e-6", "--set", 'faults=[{kind="duplicate"}]']
    for workers in (1, 3):
        assert command(*hunt, "--workers", workers, "--out", f"{workers}.toml").exit_code == 1
    assert Path("1.toml").read_text() == Path("3.toml").read_text()
    assert Scenario.load("1.toml").to_dict()["faults"][0] == {"kind": "duplicate"}
    assert not run("1.toml", report=False).passed
    assert "exists" in command(*hunt, "--out", "1.toml").stderr


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        (["--set", "expect.spread=< 100", "--budget", 4], 0, "None of 4 schedules"),
        (["--set", "expect.spread=< 0"], 1, "fails with no added fault"),
        ([], 2, "no [expect] to break"),
        (["--set", "period=0.01"], 2, "Remove period"),
        (["--set", "hunt.kinds=los"], 2, 'did you mean "loss"'),
    ],
)
def test_a_hunt_without_a_catch_says_why_and_writes_nothing(options, status, said):
    done = command("hunt", "average", "--steps", 5, *options, "--workers", 1, "--out", "found.toml")
    assert (done.exit_code, said in done.output, Path("found.toml").exists()) == (
        status,
        True,
        False,
    )


def test_only_a_hunt_that_asks_for_them_draws_attacks_sleep_and_periodic_faults():
    usual = [fault for schedule in schedules(ground(), 1) for fault in schedule]
    assert not any("every" in f or f["kind"] in ("replay", "quantise", "sleep") for f in usual)
    asked = [fault for schedule in schedules(ground(periodic=True), 1) for fault in schedule]
    prepare(Scenario("monitor", faults=asked))
    assert 0.4 < sum("every" in fault for fault in asked) / len(asked) < 0.6


def test_a_periodic_attack_shrinks_to_the_one_link_and_step_that_matter():
    def fails(faults):
        return any(
            Windows.of(f).active(41) and ("s3" in f.get("agents", ()) or link in f.get("links", ()))
            for f in faults
        )

    link, window = ["s3", "s4"], {"start": 10, "stop": 90, "every": 10, "length": 4}
    found = [{"kind": "replay", "agents": ["s1", "s3"], "steps": 5, **window}]
    least = shrink(found, ground(), lambda offers: next(filter(fails, offers), None))
    assert least == [{"kind": "replay", "links": [link], "steps": 1, "start": 41, "stop": 42}]
