"""Prepares the volumes before anything else starts. It runs at each start, and keeps what is there."""

import json
import subprocess
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from wattmesh.devnet.binary import NodeBinary
from wattmesh.devnet.genesis import make_genesis, new_chain_id
from wattmesh.devnet.layout import write_peers
from wattmesh.devnet.nodekey import enode_url
from wattmesh_core.errors import WattmeshError
from wattmesh_core.files import write_atomic
from wattmesh_core.service.clock import set_clock
from wattmesh_core.service.health import log

PEER_PORT = 30303
# An hour before the first market opens.
FIRST_HOUR = datetime(2025, 7, 1, 11, tzinfo=UTC)


def prepare_validators(datadirs: Sequence[Path]) -> None:
    """Each folder is named after its validator's host."""
    node = NodeBinary.find(None)
    keys = [json.loads(_run([str(node.path), "key", "--datadir", str(datadir)])) for datadir in datadirs]
    urls = [
        enode_url(bytes.fromhex(key["public_key"]), datadir.name, PEER_PORT)
        for datadir, key in zip(datadirs, keys, strict=True)
    ]
    # Each volume has a copy, so the chain outlives the loss of any one.
    copies = [datadir / "genesis.json" for datadir in datadirs]
    genesis = next((copy.read_text(encoding="utf-8") for copy in copies if copy.exists()), None)
    if genesis is None:
        chain_id = new_chain_id()
        genesis = json.dumps(make_genesis((key["address"] for key in keys), chain_id), indent=2) + "\n"
        log.info("Starting the new chain %d.", chain_id)
    for datadir, key, url, copy in zip(datadirs, keys, urls, copies, strict=True):
        if key["address"].lower().removeprefix("0x") not in json.loads(genesis)["extraData"]:
            log.warning("%s has lost its key, so it follows the chain without a vote.", datadir.name)
        write_peers(datadir, url, urls)
        # A running node holds its database, so `init` cannot simply be repeated. The copy marks it as done.
        if not (copy.exists() and node.database(datadir).exists()):
            draft = copy.with_suffix(".new")
            write_atomic(draft, genesis)
            _run(node.init_command(datadir, draft))
            draft.replace(copy)


def prepare_clock(path: Path) -> None:
    if not path.exists():
        set_clock(path, FIRST_HOUR.timestamp(), speed=0)


def _run(command: list[str]) -> str:
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode != 0:
        raise WattmeshError(result.stderr.strip())
    return result.stdout
