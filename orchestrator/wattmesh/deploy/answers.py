"""The JSON output of the commands that the playbooks ran on the hosts."""

import json
from typing import Any

from pydantic import BaseModel

from wattmesh.deploy.playbooks import Results
from wattmesh.deploy.record import Address, ListedNode
from wattmesh.deploy.settings import Host
from wattmesh.deploy.survey import Survey


class PublicKey(BaseModel):
    address: Address
    public_key: str = ""


def printed(result: dict[str, Any]) -> Any:
    """A command's JSON. A login script may have printed something before it."""
    text = result["stdout"]
    return json.loads(text[text.index("{") :])


def first_printed(results: Results) -> Any:
    return next(map(printed, results.values()), None)


def public_keys(result: dict[str, Any]) -> dict[str, PublicKey]:
    """By service."""
    return {item["item"]: PublicKey.model_validate(printed(item)) for item in result["results"]}


def listed_node(host: Host, survey: Survey, key: PublicKey) -> ListedNode:
    return ListedNode(
        name=host.name,
        address=key.address,
        public_key=key.public_key,
        ip=survey.address(host),
        peer_port=host.variables.wattmesh_peer_port,
        rpc_port=host.variables.wattmesh_rpc_port if host.serves_rpc else None,
    )
