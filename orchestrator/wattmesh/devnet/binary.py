"""The node program, ours or a stock GoQuorum, and the flags that each takes."""

import os
import shutil
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from wattmesh.devnet.genesis import GAS_LIMIT
from wattmesh.devnet.loopback import LOOPBACK
from wattmesh.devnet.state import Kind, NodeState
from wattmesh_core.errors import InputError, WattmeshError

BUNDLED = Path(__file__).resolve().parents[1] / "bin" / "wattmesh-node"


@dataclass(frozen=True)
class NodeBinary:
    path: Path
    kind: Kind

    @classmethod
    def find(cls, given: str | os.PathLike[str] | None) -> Self:
        """The program at a path or on PATH, known by its answer to `version`; by default the bundled one."""
        if given is None:
            if not BUNDLED.is_file():
                raise WattmeshError(f"{BUNDLED} is missing. Run `make node` in a checkout, or install again.")
            return cls(BUNDLED, "wattmesh")
        fix = "Give the path of wattmesh-node or of GoQuorum's geth."
        found = shutil.which(Path(given).absolute()) or shutil.which(given)
        if found is None:
            raise InputError(f"{given}: no such executable file. {fix}")
        path = Path(found).absolute()
        try:
            answer = subprocess.run(
                [path, "version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=60
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"{given}: it does not run here ({error}). {fix}") from error
        if b"wattmesh" in answer.stdout.lower().partition(b"\n")[0]:
            return cls(path, "wattmesh")
        if b"Quorum Version:" in answer.stdout:
            return cls(path, "goquorum")
        raise InputError(f"{given}: its answer to `version` is not that of a known node. {fix}")

    @property
    def request_timeout_seconds(self) -> int:
        # GoQuorum's timer also has to cover its block period.
        return 4 if self.kind == "goquorum" else 1

    @property
    def environment(self) -> dict[str, str]:
        return {**os.environ, "PRIVATE_CONFIG": "ignore"} if self.kind == "goquorum" else dict(os.environ)

    @property
    def listens_beyond_loopback(self) -> bool:
        """GoQuorum binds its peer port on every interface, which is harmless only where there is just one."""
        return self.kind == "goquorum" and len(socket.if_nameindex()) > 1

    def database(self, datadir: Path) -> Path:
        return datadir / ("geth" if self.kind == "goquorum" else "wattmesh") / "chaindata"

    def init_command(self, datadir: Path, genesis: Path) -> list[str]:
        return [str(self.path), "init", "--datadir", str(datadir), str(genesis)]

    def run_command(self, datadir: Path, chain_id: int, node: NodeState) -> list[str]:
        flags = f"--networkid {chain_id} --port {node.peer_port} --nodiscover --nat none --permissioned"
        for server in ("http", "ws"):
            flags += f" --{server} --{server}.addr {LOOPBACK} --{server}.port {node.rpc_port}"
        flags += _GOQUORUM_FLAGS if self.kind == "goquorum" else f" --p2p.addr {LOOPBACK}"
        if node.validator:
            flags += " --mine"
        return [str(self.path), "--datadir", str(datadir), *flags.split()]


_GOQUORUM_FLAGS = (
    " --syncmode full --cache 64 --ipcdisable --bootnodes= --miner.gasprice 0 --rpc.gascap 0"
    " --http.api eth,net,web3,istanbul --ws.api eth,net,web3,istanbul"
    # Otherwise it lowers the genesis's gas limit a little with each block.
    f" --miner.gastarget {GAS_LIMIT} --miner.gaslimit {GAS_LIMIT}"
)
