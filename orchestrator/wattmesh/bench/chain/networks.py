"""The networks that can be measured: someone else's, a devnet, and nodes on slow links."""

import json
import os
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from wattmesh.bench.chain.namespaces import Switch
from wattmesh.devnet import Devnet
from wattmesh.devnet.binary import NodeBinary
from wattmesh.devnet.launch import START_SECONDS
from wattmesh.devnet.layout import Layout
from wattmesh.devnet.loopback import LOOPBACK, ask_number
from wattmesh.devnet.processes import Processes
from wattmesh.devnet.state import State
from wattmesh.devnet.watchdog import start_watchdog
from wattmesh_core.errors import WattmeshError
from wattmesh_core.files import write_atomic

# GoQuorum's default. At 250 kbit/s a leader needs over a second for one round with 15 others.
SLOW_TIMEOUT_SECONDS = 10


@dataclass(frozen=True)
class Network:
    """A running network to measure. Its validators are listed first."""

    rpc: Sequence[str]
    loaded_nodes: int
    """How many nodes take the load. On a network of our own, these are the validators."""
    processes: Sequence[psutil.Process] = ()
    databases: Sequence[Path] = ()
    switch: Switch | None = None
    kbit: int = 0
    ws: Sequence[str] = field(default=(), kw_only=True)

    @property
    def sockets(self) -> Sequence[str]:
        return self.ws or ["ws" + url.removeprefix("http") for url in self.rpc]

    def namespace_of(self, node: int) -> AbstractContextManager[None]:
        """Where the node's URL can be reached. The driver's own traffic never crosses a slow link."""
        return self.switch.hosts[node].entered() if self.switch else nullcontext()

    def throttled(self) -> AbstractContextManager[None]:
        return self.switch.throttled(self.kbit) if self.switch else nullcontext()


@contextmanager
def on_loopback(
    binary: NodeBinary, validators: int, observers: int, flags: Sequence[str]
) -> Iterator[Network]:
    with Devnet.start(validators, observers=observers, node_binary=binary.path, node_args=flags) as devnet:
        layout = Layout(devnet.directory)
        yield Network(
            devnet.rpc,
            validators,
            [psutil.Process(pid) for pid in devnet.pids if pid],
            [binary.database(layout.datadir(node)) for node in range(validators + observers)],
        )


@contextmanager
def on_slow_links(
    binary: NodeBinary, validators: int, observers: int, flags: Sequence[str], kbit: int
) -> Iterator[Network]:
    with ExitStack() as cleanup:
        switch = Switch(validators + observers, cleanup)
        layout = Layout(Path(tempfile.mkdtemp(prefix="wattmesh-bench-")))
        cleanup.callback(shutil.rmtree, layout.directory, ignore_errors=True)
        watchdog = start_watchdog(layout.directory)
        spawner, running = Processes(watchdog.pid), list[psutil.Process]()
        cleanup.callback(spawner.end, running, gently=False)
        cleanup.callback(watchdog.wait)
        cleanup.callback(os.killpg, watchdog.pid, signal.SIGKILL)
        cleanup.enter_context(switch.hosts[0].entered())
        state = layout.create(validators, observers, binary)
        layout.write_peer_lists(state, switch.addresses)
        genesis = json.loads(layout.genesis.read_text())
        genesis["config"]["qbft"]["requesttimeoutseconds"] = SLOW_TIMEOUT_SECONDS
        write_atomic(layout.genesis, json.dumps(genesis))
        for index, node in enumerate(state.nodes):
            datadir, log = layout.datadir(index), layout.log(index)
            command = binary.run_command(datadir, state.chain_id, node)
            if binary.kind == "wattmesh":
                command += ["--p2p.addr", switch.addresses[index]]
            with switch.hosts[index].entered():
                spawner.spawn(binary.init_command(datadir, layout.genesis), binary.environment, log).wait()
                running.append(psutil.Process(spawner.spawn([*command, *flags], binary.environment, log).pid))
        _await_links(layout, state, switch, running)
        yield Network(
            [f"http://{LOOPBACK}:{node.rpc_port}" for node in state.nodes],
            validators,
            running,
            [binary.database(layout.datadir(node)) for node in range(len(running))],
            switch,
            kbit,
        )


def _await_links(layout: Layout, state: State, switch: Switch, running: Sequence[psutil.Process]) -> None:
    deadline = time.monotonic() + START_SECONDS
    for index, node in enumerate(state.nodes):
        with switch.hosts[index].entered():
            while ask_number(node.rpc_port, "net_peerCount") != len(running) - 1:
                if time.monotonic() > deadline or running[index].status() == psutil.STATUS_ZOMBIE:
                    tail = layout.log(index).read_text(errors="replace")[-1000:]
                    raise WattmeshError(
                        f"Node {index} did not connect to the others. Its log ends with:\n{tail}"
                    )
                time.sleep(0.05)
