"""A devnet's status, as `wattmesh devnet --json` prints it."""

from typing import Any

from wattmesh.devnet.layout import Layout
from wattmesh.devnet.loopback import ask_number
from wattmesh.devnet.network import Devnet
from wattmesh.devnet.state import State


def describe(devnet: Devnet, state: State) -> dict[str, Any]:
    layout = Layout(devnet.directory)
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
