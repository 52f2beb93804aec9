"""The files of a devnet's directory. Each node's folder follows Quorum's conventions."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from wattmesh.devnet.binary import NodeBinary
from wattmesh.devnet.genesis import make_genesis, new_chain_id
from wattmesh.devnet.loopback import LOOPBACK, free_ports
from wattmesh.devnet.nodekey import enode_url, load_key
from wattmesh.devnet.state import STATE_FILE, NodeState, State
from wattmesh_core.account import Signer
from wattmesh_core.errors import InputError, WattmeshError, file_errors
from wattmesh_core.files import write_atomic


@dataclass(frozen=True)
class Layout:
    directory: Path

    @property
    def holds_devnet(self) -> bool:
        return os.path.exists(self.directory / STATE_FILE)

    @property
    def genesis(self) -> Path:
        return self.directory / "genesis.json"

    def datadir(self, node: int) -> Path:
        return self.directory / f"node-{node}"

    def key(self, node: int) -> Path:
        return self.datadir(node) / "geth" / "nodekey"

    def log(self, node: int) -> Path:
        return self.datadir(node) / "node.log"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Makes other commands on this directory wait their turn."""
        with file_errors(self.directory, "Give a directory that you can write."):
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(self.directory, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        except OSError as error:
            raise WattmeshError(f"{error.filename or self.directory}: {error.strerror}.") from error
        finally:
            # Closing would not do: a process forked meanwhile shares the lock.
            fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)

    def create(
        self, validators: int, observers: int, binary: NodeBinary, aggregator: str | None = None
    ) -> State:
        """Writes fresh keys, the genesis and the state into an empty directory."""
        if any(self.directory.iterdir()):
            raise InputError(
                f"{self.directory}: it has files but no {STATE_FILE}. Give a new or empty directory."
            )
        count = validators + observers
        ports = free_ports(2 * count)
        state = State(
            version=1,
            chain_id=new_chain_id(),
            kind=binary.kind,
            node_binary=None,
            node_args=[],
            aggregator=aggregator,
            nodes=[
                NodeState(validator=node < validators, peer_port=ports.pop(), rpc_port=ports.pop())
                for node in range(count)
            ],
        )
        # Sorted, so that validator i of the genesis is node i.
        keys = sorted((Signer() for _ in range(count)), key=lambda key: key.address)
        genesis = make_genesis(
            (key.address for key in keys[:validators]),
            state.chain_id,
            request_timeout_seconds=binary.request_timeout_seconds,
            aggregator=aggregator,
        )
        try:
            write_atomic(self.directory / ".gitignore", "# Keys and chain data.\n*\n")
            for node, key in enumerate(keys):
                write_atomic(self.key(node), key.secret.hex(), private=True)
            write_atomic(self.genesis, json.dumps(genesis, indent=2) + "\n")
            state.save(self.directory)
        except BaseException:
            self.delete(count)
            raise
        return state

    def write_peer_lists(self, state: State, hosts: Sequence[str] = ()) -> None:
        """`hosts` has each node's IP address, if they are not all on loopback."""
        urls = [
            enode_url(
                load_key(self.key(index)).public_key, hosts[index] if hosts else LOOPBACK, node.peer_port
            )
            for index, node in enumerate(state.nodes)
        ]
        for node, own in enumerate(urls):
            write_peers(self.datadir(node), own, urls)

    def delete(self, nodes: int) -> None:
        """Removes what `create` and the nodes wrote, and nothing that a user put beside it."""
        for node in range(nodes):
            with suppress(FileNotFoundError):
                shutil.rmtree(self.datadir(node))
        for path in (self.genesis, self.directory / ".gitignore", self.directory / STATE_FILE):
            path.unlink(missing_ok=True)


def write_peers(datadir: Path, own: str, urls: Sequence[str]) -> None:
    """Lets the node with the enode URL `own` dial all the other `urls`, and accept no one else."""
    others = [url for url in urls if url != own]
    for name, listed in (("static-nodes.json", others), ("permissioned-nodes.json", urls)):
        write_atomic(datadir / name, json.dumps(listed, indent=2) + "\n")
