"""Starts nodes side by side, and waits until they answer and are connected."""

import subprocess
import time
from collections.abc import Sequence

import psutil

from wattmesh.devnet.binary import NodeBinary
from wattmesh.devnet.layout import Layout
from wattmesh.devnet.loopback import ask_number, free_ports, is_free
from wattmesh.devnet.processes import Processes
from wattmesh.devnet.state import State
from wattmesh_core.errors import WattmeshError

# Room for a slow board, and for GoQuorum, which waits 35 s before it dials again.
START_SECONDS = 120
_PORT_ATTEMPTS = 5
_LOG_LINES = 15


class PortTakenError(WattmeshError):
    """Another program has a port of the node."""


class Launch:
    """One start of a devnet's nodes, in a locked directory. It saves each change to `state`."""

    def __init__(self, layout: Layout, state: State, binary: NodeBinary, processes: Processes) -> None:
        self._layout, self._state, self._binary, self._processes = layout, state, binary, processes
        self._log_starts: dict[int, int] = {}
        self._spawned: list[subprocess.Popen[bytes]] = []

    def start_all(self) -> None:
        """Starts the nodes that are not running, on other ports if theirs are taken."""
        for attempt in range(1, _PORT_ATTEMPTS + 1):
            stopped = [node for node in range(len(self._state.nodes)) if node not in self._running()]
            if len(stopped) == len(self._state.nodes):
                self._replace_taken_ports()
                self._layout.write_peer_lists(self._state)
            try:
                self.start(stopped)
                return
            except PortTakenError:
                if attempt == _PORT_ATTEMPTS:
                    raise
                # A node reads its peers' ports when it starts, so all must start again.
                self._processes.end(self._running().values(), gently=True)

    def start(self, nodes: Sequence[int]) -> None:
        """Starts these nodes, or none of them."""
        try:
            self._initialise(nodes)
            children = {node: self._run(node) for node in nodes}
            self._state.save(self._layout.directory)
            self._await_ready(children)
        except BaseException:
            live = [psutil.Process(child.pid) for child in self._spawned if child.poll() is None]
            self._processes.end(live, gently=False)
            raise

    def _running(self) -> dict[int, psutil.Process]:
        return running_nodes(self._layout, self._state, self._processes)

    def _replace_taken_ports(self) -> None:
        for node in self._state.nodes:
            if not (is_free(node.peer_port) and is_free(node.rpc_port)):
                ours = {port for other in self._state.nodes for port in (other.peer_port, other.rpc_port)}
                node.peer_port, node.rpc_port = free_ports(2, excluding=ours)

    def _initialise(self, nodes: Sequence[int]) -> None:
        layout = self._layout
        children = {
            node: self._spawn(node, self._binary.init_command(layout.datadir(node), layout.genesis))
            for node in nodes
            if not (
                self._state.nodes[node].initialised and self._binary.database(layout.datadir(node)).exists()
            )
        }
        for node, child in children.items():
            try:
                status = child.wait(START_SECONDS)
            except subprocess.TimeoutExpired:
                raise self._failure(node, f"did not read the genesis in {START_SECONDS} s") from None
            if status != 0:
                raise self._failure(node, f"could not be initialised (exit status {status})")
            self._state.nodes[node].initialised = True

    def _run(self, node: int) -> subprocess.Popen[bytes]:
        record = self._state.nodes[node]
        command = self._binary.run_command(self._layout.datadir(node), self._state.chain_id, record)
        child = self._spawn(node, [*command, *self._state.node_args])
        record.pid = child.pid
        return child

    def _spawn(self, node: int, command: Sequence[str]) -> subprocess.Popen[bytes]:
        log = self._layout.log(node)
        try:
            self._log_starts[node] = log.stat().st_size if log.exists() else 0
            self._spawned.append(self._processes.spawn(command, self._binary.environment, log))
        except OSError as error:
            raise WattmeshError(f"Node {node} could not be started: {error}.") from error
        return self._spawned[-1]

    def _await_ready(self, children: dict[int, subprocess.Popen[bytes]]) -> None:
        deadline = time.monotonic() + START_SECONDS
        for node in children:
            while True:
                for other, child in children.items():
                    if child.poll() is not None:
                        raise self._failure(other, f"stopped while starting (exit status {child.returncode})")
                problem = self._why_not_ready(node)
                if problem is None:
                    break
                if time.monotonic() > deadline:
                    raise self._failure(node, f"{problem} after {START_SECONDS} s")
                time.sleep(0.02)

    def _why_not_ready(self, node: int) -> str | None:
        port = self._state.nodes[node].rpc_port
        if ask_number(port, "eth_chainId") != self._state.chain_id:
            return f"does not answer on port {port}"
        peers, wanted = ask_number(port, "net_peerCount") or 0, len(self._running()) - 1
        return f"has {peers} of {wanted} peers" if peers < wanted else None

    def _failure(self, node: int, problem: str) -> WattmeshError:
        log = self._layout.log(node)
        with log.open("rb") as file:
            file.seek(max(self._log_starts[node], log.stat().st_size - 8192))
            lines = file.read().decode(errors="replace").splitlines()[-_LOG_LINES:]
        tail = "".join(f"\n  {line}" for line in lines) or " nothing."
        error = PortTakenError if "address already in use" in tail else WattmeshError
        return error(f"Node {node} {problem}. Its log ends with:{tail}")


def running_nodes(layout: Layout, state: State, processes: Processes) -> dict[int, psutil.Process]:
    return {
        index: process
        for index, node in enumerate(state.nodes)
        if (process := processes.find(node.pid, layout.datadir(index)))
    }
