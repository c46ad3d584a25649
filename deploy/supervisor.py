"""The process that forks a host's agents, watches them, and never lets them outlive the run.

It talks to the orchestrator on its standard input and output, and the end of that input is the
order to kill everything. The agents in turn hold a pipe whose other end only the supervisor has,
and exit when that closes. So whichever process is killed, the ones below it follow.
"""

import asyncio
import contextlib
import ctypes
import gc
import importlib
import mmap
import os
import select
import shutil
import signal
import sys
import threading
import time
import traceback
from typing import NoReturn

from sensorswarm.agents.loading import load, use_copies
from sensorswarm.agents.runtime.loop import AgentRuntime
from sensorswarm.protocol.curve import Keys
from sensorswarm.protocol.messages import Exited, Launch, Signal, Started
from sensorswarm.protocol.pipes import read_message, write_message
from sensorswarm.protocol.sockets import AgentSockets

from .local import cores

TICK = 0.1  # seconds between the supervisor's looks at its agents
CROWD = 64  # agents a core, above which each yields the processor once before it blocks
# NumPy imports these only when they are needed (`median` needs `ma`), so in every agent anew.
ON_FIRST_USE = ("numpy.fft", "numpy.ma", "numpy.polynomial", "numpy.random")
_PR_SET_PDEATHSIG = 1
_SIGNALS = {"pause": signal.SIGSTOP, "resume": signal.SIGCONT}  # any other action is SIGKILL


def main() -> None:
    orders, replies = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an agent prints must not end up among the replies
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with contextlib.suppress(EOFError):
        launch = read_message(orders)
        if isinstance(launch, Launch):
            Supervisor(launch, orders, replies).run()


class Supervisor:
    def __init__(self, launch: Launch, orders: int, replies: int) -> None:
        self._launch, self._orders, self._replies = launch, orders, replies
        self._names = list(launch.agents)
        self._crowded = sys.platform == "linux" and len(self._names) > CROWD * cores()
        self._children: dict[int, int] = {}  # pid → the agent's index
        self._frozen: set[int] = set()
        self._paused: set[int] = set()
        self._keys = [Keys.make() if launch.address else None for _ in self._names]
        # One counter an agent, in memory that the forks share. A live agent keeps raising its own.
        self._pulses = memoryview(mmap.mmap(-1, 8 * len(self._names))).cast("Q")
        self._lifeline, self._lifeline_end = os.pipe()

    def run(self) -> None:
        try:
            with contextlib.suppress(EOFError, BrokenPipeError):
                self._preload()
                self._start(range(len(self._names)))
                self._watch()
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)
        # Only once the orchestrator has gone. After any other end, it may still use the folder.
        shutil.rmtree(self._launch.folder, ignore_errors=True)

    def _preload(self) -> None:
        """Import once what every agent needs: the forks start at once and share the memory."""
        sys.path += [entry for entry in self._launch.import_path if entry not in sys.path]
        use_copies(self._launch.copies or {})
        for module in ON_FIRST_USE:
            importlib.import_module(module)
        for reference in set(self._launch.agents.values()):
            with contextlib.suppress(Exception, SystemExit):  # the agent's own import reports it
                load(reference)
        sys.stdout.flush()
        gc.freeze()

    def _start(self, indices: range) -> None:
        pids = {}
        for index in indices:
            self._pulses[index] += 1
            if (pid := os.fork()) == 0:
                self._become_agent(index)
            self._children[pid] = index
            pids[self._names[index]] = pid
        write_message(self._replies, Started(pids))

    def _obey(self, order: Signal) -> None:
        index = self._names.index(order.agent)
        for pid in [pid for pid, child in self._children.items() if child == index]:
            self._paused.discard(pid)
            if order.action == "pause":
                self._paused.add(pid)
            os.kill(pid, _SIGNALS.get(order.action, signal.SIGKILL))
            if order.action in ("crash", "restart"):
                os.waitpid(pid, 0)
                self._forget(pid)
        if order.action == "restart":
            self._start(range(index, index + 1))

    def _forget(self, pid: int) -> None:
        """A later process may get the same pid."""
        del self._children[pid]
        self._frozen.discard(pid)
        self._paused.discard(pid)

    def _watch(self) -> None:
        seen = list(self._pulses)
        still = [0] * len(self._names)  # ticks since each agent's last pulse
        due = 0.0
        while True:
            if select.select([self._orders], [], [], TICK)[0]:
                if isinstance(order := read_message(self._orders), Signal):
                    self._obey(order)
                if time.monotonic() < due:
                    continue
            due = time.monotonic() + TICK
            self._reap()
            # Ticks are counted rather than seconds, so that a suspended laptop kills nobody.
            for pid, index in self._children.items():
                moved = self._pulses[index] != seen[index] or pid in self._paused
                still[index] = 0 if moved else still[index] + 1
                seen[index] = self._pulses[index]
                if still[index] * TICK > self._launch.step_timeout:
                    self._frozen.add(pid)
                    os.kill(pid, signal.SIGKILL)

    def _reap(self) -> None:
        while self._children:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid == 0:
                return
            if pid not in self._children:  # started by a user's module when it was imported
                continue
            name = self._names[self._children[pid]]
            code = os.waitstatus_to_exitcode(status)
            if pid in self._frozen:
                reason = f"froze for more than step_timeout = {self._launch.step_timeout:g} s"
            elif code < 0:
                reason = f"was killed by signal {-code} ({signal.strsignal(-code)})"
            else:
                reason = f"exited with status {code}"
            self._forget(pid)
            write_message(self._replies, Exited(name, reason))

    def _become_agent(self, index: int) -> NoReturn:
        status = 1
        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if sys.platform == "linux":  # a paused agent cannot watch its lifeline
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
                if not self._launch.paced:  # a frame that arrives then interrupts nobody's step
                    with contextlib.suppress(OSError):
                        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            for descriptor in (self._orders, self._replies, self._lifeline_end):
                os.close(descriptor)
            asyncio.run(self._serve(index))
            status = 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)  # never return into the supervisor's code

    async def _serve(self, index: int) -> None:
        launch, name = self._launch, self._names[index]
        sockets = AgentSockets(
            inbox=launch.address or f"ipc://{launch.folder}/{index}",
            control=f"ipc://{launch.folder}/control",
            ports=range(launch.ports[0], launch.ports[1] + 1) if launch.address else range(0),
            keys=self._keys[index],
            crowded=self._crowded,
        )
        runtime = AgentRuntime(name, lambda agent: load(launch.agents[agent]), sockets)
        threading.Thread(target=self._pulse, args=(index, runtime), daemon=True).start()
        await runtime.run()
        sockets.close()

    def _pulse(self, index: int, runtime: AgentRuntime) -> None:
        """Show signs of life while the agent waits or advances. In a thread, for it may be busy."""
        lifeline = select.poll()
        lifeline.register(self._lifeline, select.POLLIN)
        seconds = min(1.0, self._launch.step_timeout / 4)
        before = None
        while not lifeline.poll(1000 * seconds):
            now = runtime.progress
            if now is None or now != before:
                self._pulses[index] += 1
            before = now
        os._exit(1)


if __name__ == "__main__":
    main()
