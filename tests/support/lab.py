"""Three hosts in network namespaces, each with a real sshd and no way out.

The commands run in a fourth namespace, which holds the bridge, so this machine's own network is not
touched.
"""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from support.helpers import CLI, PATIENCE, wait_until

PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"
NAMES = ("one", "two", "three")
LOGINS = 10  # at once. By default sshd drops only some of those beyond, and here it drops all.
KERNEL_CHOICES = ("OPENBLAS_", "NPY_", "NVPL_", "GLIBC_TUNABLES")


def call(*words, **options):
    environment = os.environ | {"PATH": PATH}
    return subprocess.run(
        list(map(str, words)),
        check=True,
        capture_output=True,
        text=True,
        env=environment,
        **options,
    ).stdout


class Lab:
    def __init__(self, folder):
        self.folder, self.hosts = folder, folder / "hosts.toml"
        self.spaces = {name: f"sensorswarm-{os.getpid()}-{name}" for name in ("home", *NAMES)}
        self.addresses = {name: f"10.77.0.{n}" for n, name in enumerate(self.spaces, 1)}

    def inside(self, name):
        return [shutil.which("ip", path=PATH), "netns", "exec", self.spaces[name]]

    def cli(self, *arguments):
        command = [*self.inside("home"), *CLI, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=4 * PATIENCE)

    def filter(self, name, *rules):
        """Replace the rules for what comes in to a host."""
        chain = (
            "chain in { type filter hook input priority 0; "
            + "".join(f"{r}; " for r in rules)
            + "}"
        )
        call(
            *self.inside(name),
            "nft",
            "-f",
            "-",
            input=f"flush ruleset\ntable inet lab {{\n{chain}\n}}\n",
        )

    def pids(self, name):
        return [int(pid) for pid in call("ip", "netns", "pids", self.spaces[name]).split()]

    def etc(self, name, file):
        """What a host sees as /etc/hosts or /etc/passwd. Change it in place."""
        return Path("/etc/netns", self.spaces[name], file)

    def build(self, cleanup):
        for name, space in self.spaces.items():
            call("ip", "netns", "add", space)
            cleanup.callback(self._remove, name)
            call("ip", "-n", space, "link", "set", "lo", "up")
            os.makedirs(etc := self.etc(name, ""))
            cleanup.callback(shutil.rmtree, etc)
            self.reset_etc(name)
        home = ("ip", "-n", self.spaces["home"])
        call(*home, "link", "add", "bridge0", "type", "bridge")
        call(*home, "address", "add", f"{self.addresses['home']}/24", "dev", "bridge0")
        call(*home, "link", "set", "bridge0", "up")
        for key in ("user", "host"):
            call("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.folder / key)
        known = "".join(
            f"{self.addresses[n]} {(self.folder / 'host.pub').read_text()}" for n in NAMES
        )
        (self.folder / "known_hosts").write_text(known)
        (self.folder / "ssh_config").write_text(
            f"IdentityFile {self.folder}/user\nIdentitiesOnly yes\nIdentityAgent none\n"
            f"UserKnownHostsFile {self.folder}/known_hosts\nGlobalKnownHostsFile /dev/null\n"
        )
        os.makedirs("/run/sshd", exist_ok=True)
        text = 'ssh_config = "ssh_config"\n'
        for name in NAMES:
            space, address = self.spaces[name], self.addresses[name]
            call(*home, "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", space)
            call(*home, "link", "set", name, "master", "bridge0", "up")
            call("ip", "-n", space, "address", "add", f"{address}/24", "dev", "eth0")
            call("ip", "-n", space, "link", "set", "eth0", "up")
            self.start_sshd(name)
            folder = self.folder / f"{name}'s $(folder)"  # must survive the remote shell
            python = os.path.realpath(CLI[0])
            text += f'[[hosts]]\nname = "{name}"\nssh = "{address}"\naddress = "{address}"\n'
            text += f'python = "{python}"\nfolder = "{folder}"\n'
        self.hosts.write_text(text)

    def reset_etc(self, name):
        for file in ("hosts", "passwd"):
            self.etc(name, file).write_text(Path("/etc", file).read_text())

    def set_login_shell(self, name, shell):
        users = [line.split(":") for line in Path("/etc/passwd").read_text().splitlines()]
        users = [[*user[:6], shell] if user[2] == str(os.getuid()) else user for user in users]
        self.etc(name, "passwd").write_text("".join(":".join(user) + "\n" for user in users))

    def start_sshd(self, name):
        # SSH passes no environment on, and a host with other BLAS kernels would round differently.
        kernels = [f"{k}={v}" for k, v in os.environ.items() if k.startswith(KERNEL_CHOICES)]
        settings = {
            "ListenAddress": self.addresses[name],
            "HostKey": self.folder / "host",
            "AuthorizedKeysFile": self.folder / "user.pub",
            "PidFile": self.folder / f"{name}.pid",
            "MaxStartups": LOGINS,
            "KexAlgorithms": "curve25519-sha256",  # the defaults cost several times as much
            "Ciphers": "aes128-gcm@openssh.com",
            "StrictModes": "no",
            "PasswordAuthentication": "no",
            "KbdInteractiveAuthentication": "no",
            "UsePAM": "yes",
            "SetEnv": shlex.join([f"HOME={self.folder}", *kernels]),
        }
        options = [f"-o{key}={value}" for key, value in settings.items()]
        call(*self.inside(name), shutil.which("sshd", path=PATH), "-f", "/dev/null", *options)
        wait_until(settings["PidFile"].exists)

    def _remove(self, name):
        for pid in self.pids(name):  # only this lab has started anything in there
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        call("ip", "netns", "delete", self.spaces[name])


@contextlib.contextmanager
def laboratory(folder):
    if lacking := [
        tool for tool in ("ip", "nft", "ssh", "sshd") if not shutil.which(tool, path=PATH)
    ]:
        pytest.skip(
            f"a lab needs {', '.join(lacking)}: install iproute2, nftables and openssh-server"
        )
    try:
        call("ip", "netns", "add", trial := f"sensorswarm-{os.getpid()}")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"a lab needs the right to make network namespaces: {error.stderr.strip()}")
    call("ip", "netns", "delete", trial)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, folder)
        lab = Lab(folder)
        lab.build(cleanup)
        yield lab
