import io
import json
import shutil
import tarfile
import zipfile
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import service
from support.helpers import (
    PATIENCE,
    ROOT,
    SYSTEMS,
    alive,
    demo,
    read_json,
    replays,
    started,
    wait_until,
)
from support.lab import LOGINS, NAMES, PATH, call, laboratory
from support.site import site
from support.webhooks import webhook

from sensorswarm import InputError, load_run, run
from sensorswarm.deploy import bundle
from sensorswarm.orchestrator.backends.hosts import read_hosts

PEERS = "ip saddr != 10.77.0.1 tcp dport 5600-5699"
WITNESSES = ("average", "--set", f"system={SYSTEMS}:Witnesses", "--set", "network.agents=3")


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    with laboratory(tmp_path_factory.mktemp("lab")) as lab:
        early = lab.cli("up", "average", "--hosts", lab.hosts, "--out", lab.folder / "early")
        assert "not installed there. Run: sensorswarm deploy" in early.stderr
        done = lab.cli("deploy", "--hosts", lab.hosts)
        assert (done.returncode, done.stdout.count(": installed")) == (0, 3), done.stderr
        yield lab


@pytest.fixture
def lab(deployed):
    yield deployed
    for name in NAMES:
        deployed.filter(name)
        deployed.reset_etc(name)


def across(lab, *arguments):
    return started(*arguments, "--hosts", lab.hosts, prefix=lab.inside("home"))


def steps():
    return load_run("out").history.steps


def hears(agent, sender):
    return np.array([sender in out["heard"][0] for out in load_run("out").history.outputs(agent)])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (
            "l2linf",
            {
                "params.method": "paper",
                "faults.0.kind": "crash",
                "faults.0.agents": "s2",
                "faults.0.start": 9,
                "faults.0.stop": 20,
            },
        ),
        ("tracks", {}),
    ],
)
def test_a_run_across_the_hosts_has_the_simulators_digest(lab, name, changes):
    settings = [f"--set={key}={value}" for key, value in changes.items()]
    done = lab.cli(
        "up", name, *settings, "--hosts", lab.hosts, "--out", "out", "--no-report", "--json"
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["digest"] == demo(name, changes).digest
    assert {agent["host"] for agent in read_json("out/run.json")["agents"]} == set(NAMES)
    assert len({event["agent"] for event in load_run("out").events()}) == 5


def test_a_second_deploy_installs_nothing_and_names_a_host_that_is_shut_off(lab):
    lab.filter("two", f"{PEERS} drop")
    done = lab.cli("deploy", "--hosts", lab.hosts)
    assert (done.returncode, done.stdout.count("up to date")) == (2, 3)
    assert 'host "two" cannot be reached from one, three' in done.stderr
    assert 'host "one"' not in done.stderr


def test_an_unknown_host_key_and_a_missing_python_are_named(lab):
    Path("ssh_config").write_text(
        (lab.folder / "ssh_config").read_text().replace(f"{lab.folder}/known_hosts", "known")
    )
    Path("known").write_text((lab.folder / "known_hosts").read_text().partition("\n")[2])
    Path("hosts.toml").write_text(lab.hosts.read_text().replace('python = "', 'python = "/no'))
    problems = lab.cli("deploy", "--hosts", "hosts.toml").stderr
    assert 'host "one": its host key is not known' in problems
    assert 'host "two": /no' in problems
    assert "Install Python 3.11" in problems


@pytest.mark.skipif(not shutil.which("tcsh"), reason="needs tcsh")
def test_hosts_with_tcsh_whose_own_names_mean_loopback_are_deployed_and_reach_each_other(lab):
    """`three` is logged into at one address, and its peers can use only its other one."""
    text = lab.hosts.read_text().replace("ssh_config = ", "# ")
    for name in NAMES:
        lab.set_login_shell(name, shutil.which("tcsh"))
        seen = lab.addresses | {"three": "10.77.0.9"} | {name: "127.0.1.1"}
        lab.etc(name, "hosts").write_text("".join(f"{ip} {n}\n" for n, ip in seen.items()))
        text = text.replace(f'address = "{lab.addresses[name]}"', f'address = "{name}"')
    call(*lab.inside("three"), "ip", "address", "replace", "10.77.0.9/24", "dev", "eth0")
    lab.filter("three", f"ip daddr {lab.addresses['three']} {PEERS} drop")
    Path("hosts.toml").write_text(f'ssh_config = "{lab.folder}/ssh_config"\n{text}')
    done = lab.cli("deploy", "--hosts", "hosts.toml")
    assert "All hosts reach each other" in done.stdout, done.stderr


def test_more_hosts_than_a_jump_host_lets_in_at_once_start_through_it(lab):
    Path("ssh_config").write_text(
        (lab.folder / "ssh_config").read_text()
        + f"Host {lab.addresses['two']}\nProxyJump {lab.addresses['one']}\n"
    )
    two = lab.hosts.read_text().split("[[hosts]]")[2]
    hosts = [f"[[hosts]]{two}".replace('"two"', f'"h{n}"') for n in range(LOGINS + 2)]
    Path("hosts.toml").write_text('ssh_config = "ssh_config"\n' + "".join(hosts))
    flags = ("--set", f"network.agents={len(hosts)}", "--steps", 2, "--no-report", "--out", "out")
    done = lab.cli("up", "average", *flags, "--hosts", "hosts.toml")
    assert done.returncode == 0, done.stderr
    assert len({agent["host"] for agent in read_json("out/run.json")["agents"]}) == len(hosts)


def test_a_library_that_the_hosts_lack_is_to_be_listed_in_packages(lab):
    Path("mine.py").write_text(
        "import PIL\nfrom sensorswarm import Agent, Role, System\n"
        "class Mine(Agent):\n    async def step(self, reading, net): return {}\n"
        "class Mines(System):\n    def agent(self, name): return Role(Mine)\n"
    )
    flags = ("--set", "system=mine.py:Mines", "--set", "network.agents=2")
    done = lab.cli("up", "average", *flags, "--hosts", lab.hosts)
    assert 'packages = ["pillow"]' in done.stderr
    assert "Traceback" not in done.stderr


def test_a_paced_run_survives_real_loss_and_a_partition_that_heals_and_replays(lab):
    def hears_again(since):
        return lambda: min(hears("a1", "a3")[since:].sum(), hears("a3", "a1")[since:].sum()) >= 5

    with across(lab, *WITNESSES, "--steps", 10**6, "--period", 0.1) as (process, _):
        for name in NAMES:
            lab.filter(name, "numgen random mod 100 < 20 drop")
        wait_until(hears_again(steps() + 25))
        for name in NAMES:
            lab.filter(name, *["drop"] * (name == "three"))
        cut = load_run("out").history.taken["a1"]
        wait_until(lambda: load_run("out").history.taken["a1"] > cut + 40)
        lab.filter("three")
        wait_until(hears_again(healed := cut + 40))
        assert lab.cli("down", "out").returncode == 0
        process.wait(PATIENCE)
    done = load_run("out")
    assert not hears("a1", "a3")[healed - 10 : healed - 5].any()
    assert (done.history.lost, done.summary["pacing"]["deadline_misses"] > 30) == ({}, True)
    assert replays(done)


def test_the_loss_of_a_host_degrades_the_run_and_leaves_no_process_there(lab):
    with across(lab, *WITNESSES, "--steps", 5000, "--set", "step_timeout=4") as (process, pids):
        lab.filter("two", "drop")
        errors = process.communicate(timeout=PATIENCE)[1]
        wait_until(lambda: not alive(pids["a2"]))
    assert (process.returncode, 'lost with host "two"' in errors) == (0, True), errors
    done = load_run("out")
    assert (done.status, done.summary["steps"]) == ("degraded", 5000)
    assert replays(done)


def test_a_broken_link_between_living_hosts_does_not_hang_a_lockstep_run(lab):
    lab.filter("one", "ip saddr 10.77.0.3 tcp dport 5600-5699 drop")
    done = lab.cli(
        "up",
        *WITNESSES,
        "--set",
        "step_timeout=2",
        "--hosts",
        lab.hosts,
        "--no-report",
        "--out",
        "out",
    )
    assert (done.returncode, 'agent "a2" could not reach "a1"' in done.stderr) == (0, True), (
        done.stderr
    )
    assert replays(load_run("out"))


def test_a_users_system_is_carried_to_a_host_that_is_this_machine():
    Path("hosts.toml").write_text('[[hosts]]\naddress = "127.0.0.1"\nports = [24100, 24199]\n')
    example = ROOT / "examples" / "shared_level.toml"
    assert (
        run(example, hosts="hosts.toml", report=False).digest
        == run(example, sim=True, report=False).digest
    )


def test_a_host_of_another_kind_gets_its_libraries_from_wheels():
    pi = bundle.Platform((3, 12), "aarch64", 36)
    for name in ("x86_64", "aarch64"):
        with zipfile.ZipFile(f"numpy-2.0-cp312-cp312-manylinux2014_{name}.whl", "w") as wheel:
            wheel.writestr("numpy/core.so", name)
            wheel.writestr("numpy-2.0.data/scripts/f2py", "")
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        bundle.add_wheel(archive, bundle.wheel_for("numpy", "2.0", pi, Path()))
    with tarfile.open(fileobj=io.BytesIO(packed.getvalue())) as archive:
        assert {m.name: archive.extractfile(m).read() for m in archive} == {
            "numpy/core.so": b"aarch64"
        }
    libraries, other = bundle.libraries([]), pi._replace(machine="riscv64")
    assert [bundle.suits(libraries[name], other) for name in ("numpy", "structlog")] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('ssh = "-oProxyCommand=x"\naddress = "a"', "does not begin with a dash"),
        ('address = "0.0.0.0"', "own name or IP address"),
        ('address = "a"\nports = [6000, 5000]', r"\[first, last\]"),
        ('address = "a"\nports = [6000, 6000]', "1 port for 2 agents"),
        ('address = "a"\nagents = ["s9"]', 'there is no agent "s9"'),
        ('address = "a"\nagents = "s1"\n[[hosts]]\naddress = "b"\nagents = "s1"', "on two hosts"),
        ('address = "a"\nprots = [1, 2]', 'did you mean "ports"'),
    ],
)
def test_a_bad_hosts_file_is_refused(text, message):
    Path("hosts.toml").write_text(f"[[hosts]]\n{text}\n")
    with pytest.raises(InputError, match=message):
        read_hosts(Path("hosts.toml")).place(["s1", "s2"])


@pytest.mark.skipif(not shutil.which("mosquitto", path=PATH), reason="it needs mosquitto")
def test_a_live_run_outlasts_a_host_the_broker_and_its_own_orchestrator(lab):
    def all_run():
        return all(agent["state"] == "running" for agent in service.agents().values())

    def readings_come_again():
        start = max(agent["step"] for agent in service.agents().values())
        recent = (load_run(service.OUT).result["value"].reshape(-1, 4)[start:] for _ in count())
        wait_until(lambda: (np.isfinite(next(recent)).sum(axis=0) > 5).all())

    with site(lab, every=0.02) as place, webhook() as hook:
        service.write_scenario(0.05, place.sources, **{"alerts.webhook": hook.url})
        place.switch_off("three")
        with service.service("--hosts", lab.hosts):
            assert service.agents()["c"]["state"] == "down"
            service.take_steps(5)
            place.switch_on("three")
            wait_until(all_run)
            place.switch_off("two")
            place.switch_on("two")
            wait_until(lambda: service.events("agent back", agent="b"))
            place.kill_broker()
            place.start_broker()
            readings_come_again()
            service.take_steps(80)
        place.biases["c"] = 8
        with service.service("--hosts", lab.hosts) as process:
            wait_until(lambda: any(alert.get("value", 0) > 24 for alert in hook.alerts))
            service.take_steps(20)
            service.stop(process)
    done = load_run(service.OUT)
    own = {name: column[done.result["sensor"] == "c"] for name, column in done.result.items()}
    assert own["flag"][(own["value"] > 24) & (own["grade"] != "unchecked")][:10].any()
    assert len([a for a in hook.alerts if a["event"] == "alarm" and a["value"] > 24]) == 1
    told = [(alert["event"], alert.get("host")) for alert in hook.alerts]
    assert (told.count(("host lost", "two")), told.count(("host back", "two"))) == (1, 1)
    assert done.status == "complete"
    assert replays(done)
