"""`Devnet`: starting, killing, restarting and stopping the nodes of a local network."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import psutil

from wattmesh.devnet.binary import NodeBinary
from wattmesh.devnet.genesis import checked_aggregator
from wattmesh.devnet.launch import Launch, running_nodes
from wattmesh.devnet.layout import Layout
from wattmesh.devnet.loopback import LOOPBACK, ask_number
from wattmesh.devnet.processes import Processes
from wattmesh.devnet.state import State
from wattmesh.devnet.watchdog import start_watchdog
from wattmesh_core.errors import InputError, WattmeshError

# Every node connects to every other, and go-ethereum takes 50 peers.
MAX_NODES = 50

StrPath = str | os.PathLike[str]


class Devnet:
    """Nodes as separate processes on loopback, numbered from 0: validators first, then observers.

    Get one from `start` or `open`. Leaving a `with` block stops it.
    """

    _state: State

    def __init__(self, directory: Path, watchdog: subprocess.Popen[bytes] | None = None) -> None:
        self.directory = directory
        self._layout = Layout(directory)
        self._watchdog = watchdog
        self._processes = Processes(watchdog.pid if watchdog else None)

    @classmethod
    def start(
        cls,
        validators: int = 4,
        *,
        observers: int = 0,
        directory: StrPath | None = None,
        node_binary: StrPath | None = None,
        node_args: Sequence[str] = (),
        aggregator: str | None = None,
    ) -> Self:
        """Starts a network, and returns when all its nodes answer and are connected.

        Without `directory` it is temporary: nodes and files go when this process does, however it ends.
        With one, the nodes run until they are stopped, and a chain that is there already is resumed, with
        its own `node_binary` and `node_args` unless others are given.

        With the address of an `aggregator`, only that account and the members of its registry may transact.
        """
        if validators < 1 or observers < 0 or validators + observers > MAX_NODES:
            raise InputError(
                f"A devnet cannot have {validators} validators and {observers} observers. "
                f"Ask for at least 1 validator and at most {MAX_NODES} nodes."
            )
        if aggregator is not None:
            aggregator = checked_aggregator(aggregator)
        if directory is None:
            folder = Path(tempfile.mkdtemp(prefix="wattmesh-devnet-")).resolve()
            devnet = cls(folder, start_watchdog(folder))
        else:
            devnet = cls(Path(directory).resolve())
        try:
            devnet._bring_up(validators, observers, node_binary, node_args, aggregator)
        except BaseException:
            devnet._discard_if_temporary()
            raise
        return devnet

    @classmethod
    def open(cls, directory: StrPath) -> Self:
        """The devnet in `directory`, running or not."""
        devnet = cls(Path(directory).resolve())
        devnet._state = State.load(devnet.directory)
        return devnet

    @property
    def chain_id(self) -> int:
        return self._state.chain_id

    @property
    def rpc(self) -> list[str]:
        """Each node's HTTP URL. The same port takes WebSocket."""
        return [f"http://{LOOPBACK}:{node.rpc_port}" for node in self._state.nodes]

    @property
    def pids(self) -> list[int | None]:
        """Each node's process id, or None for a node that is not running."""
        running = self._running()
        return [running[node].pid if node in running else None for node in range(len(self._state.nodes))]

    def kill(self, node: int) -> None:
        """Ends a node with SIGKILL, as a crash would."""
        with self._locked():
            self._end([self._checked(node)], gently=False)

    def restart(self, node: int) -> None:
        """Starts a node again with its data and ports, stopping it first if it runs."""
        with self._locked():
            binary = NodeBinary.find(self._state.node_binary)
            self._end([self._checked(node)], gently=True)
            Launch(self._layout, self._state, binary, self._processes).start([node])

    def stop(self, *, wipe: bool = False) -> None:
        """Stops all nodes. Keys and chain stay, unless the devnet is temporary or `wipe` is set."""
        every_node = range(len(self._state.nodes))
        try:
            if not self._layout.holds_devnet:
                self._end(every_node, gently=False)
                return
            with self._locked():
                self._end(every_node, gently=not (wipe or self._watchdog))
                if wipe:
                    self._layout.delete(len(every_node))
                    with suppress(OSError):  # It stays if it has other files.
                        self.directory.rmdir()
        finally:
            self._discard_if_temporary()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _bring_up(
        self,
        validators: int,
        observers: int,
        node_binary: StrPath | None,
        node_args: Sequence[str],
        aggregator: str | None,
    ) -> None:
        if node_binary is None and self._layout.holds_devnet:
            node_binary = State.load(self.directory).node_binary
        binary = NodeBinary.find(node_binary)
        if aggregator and binary.kind == "goquorum":
            raise InputError(
                "GoQuorum would let every account transact. Leave out the aggregator or the node binary."
            )
        with self._layout.locked():
            if self._layout.holds_devnet:
                state = State.load(self.directory)
            else:
                state = self._layout.create(validators, observers, binary, aggregator)
            if (state.validators, state.observers, state.kind) != (validators, observers, binary.kind):
                raise InputError(
                    f"{self.directory}: this chain has {state.validators} validators and {state.observers} "
                    f"observers, on {state.kind} nodes. Ask for the same, use another directory, or delete "
                    "it with `wattmesh devnet down --wipe`."
                )
            if aggregator not in (None, state.aggregator):
                raise InputError(
                    f"{self.directory}: this chain was made for {state.aggregator or 'every account'}, "
                    "and its genesis cannot change. Leave out the aggregator, or use another directory."
                )
            state.node_binary = None if node_binary is None else str(binary.path)
            state.node_args = list(node_args) or state.node_args
            self._state = state
            Launch(self._layout, state, binary, self._processes).start_all()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Locks the directory, and learns what other processes did to the devnet."""
        if not self._layout.holds_devnet:
            raise WattmeshError(f"{self.directory}: the devnet has been deleted. Start a new one.")
        with self._layout.locked():
            self._state = State.load(self.directory)
            yield

    def _checked(self, node: int) -> int:
        if not 0 <= node < len(self._state.nodes):
            raise InputError(
                f"There is no node {node}. Give a number from 0 to {len(self._state.nodes) - 1}."
            )
        return node

    def _running(self) -> dict[int, psutil.Process]:
        return running_nodes(self._layout, self._state, self._processes)

    def _end(self, nodes: Sequence[int], *, gently: bool) -> None:
        self._processes.end(
            [process for node, process in self._running().items() if node in nodes], gently=gently
        )

    def _discard_if_temporary(self) -> None:
        if self._watchdog is None or self._watchdog.returncode is not None:
            return
        shutil.rmtree(self.directory, ignore_errors=True)
        # The whole group, in case an interrupt came between a node's start and our note of it.
        os.killpg(self._watchdog.pid, signal.SIGKILL)
        self._watchdog.wait()


def describe(devnet: Devnet) -> dict[str, Any]:
    """The status, as `wattmesh devnet --json` prints it."""
    layout, state = devnet._layout, devnet._state
    nodes = [
        {
            "role": "validator" if node.validator else "observer",
            "rpc": rpc,
            "pid": pid,
            "block": ask_number(node.rpc_port, "eth_blockNumber") if pid else None,
            "peers": ask_number(node.rpc_port, "net_peerCount") if pid else None,
            "log": str(layout.log(index)),
        }
        for index, (node, rpc, pid) in enumerate(zip(state.nodes, devnet.rpc, devnet.pids, strict=True))
    ]
    running = [node for node in nodes if node["pid"]]
    return {
        "directory": str(devnet.directory),
        "chain_id": devnet.chain_id,
        "running": bool(running),
        "rpc": [node["rpc"] for node in running],
        "pids": [node["pid"] for node in running],
        "nodes": nodes,
    }
