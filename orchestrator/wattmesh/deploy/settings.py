"""A host as the inventory describes it: its groups and its `wattmesh_*` variables."""

from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from wattmesh_core.reading.words import quote
from wattmesh_core.section import ConfigSection

GROUPS = ("validators", "nodes", "monitor", "homes", "aggregator")
NODE_GROUPS = frozenset({"validators", "nodes", "monitor"})


def lan_address(text: str) -> str:
    try:
        address = IPv4Address(text)
    except ValueError:
        raise ValueError(f"{quote(text)} is not an IPv4 address. Write it like 192.168.1.20") from None
    if address.is_loopback or address.is_unspecified or address.is_multicast:
        raise ValueError(f"no other host can reach {text}. Give this host's address on the network")
    return text


_Port = Annotated[int, Field(ge=1024, le=65_535)]
_Megabytes = Annotated[int, Field(le=1_000_000)]
_Tokens = Annotated[float, Field(ge=0, le=1e12)]


class Variables(ConfigSection):
    wattmesh_address: Annotated[str, AfterValidator(lan_address)] | None = None
    wattmesh_serve_rpc: bool | None = None
    wattmesh_peer_port: _Port = 30303
    wattmesh_rpc_port: _Port = 8545
    wattmesh_metrics_port: _Port = 6060
    wattmesh_bandwidth_kbit: int | None = Field(default=None, ge=32, le=1_000_000)
    wattmesh_retain_days: int | None = Field(default=None, ge=1, le=36_500)
    wattmesh_osaka_block: int | None = Field(default=None, ge=1)
    # The least leaves some room above what a service holds besides files.
    wattmesh_node_memory_mb: Annotated[_Megabytes, Field(ge=64)] | None = None
    wattmesh_agent_memory_mb: _Megabytes = Field(default=256, ge=128)
    wattmesh_aggregator_memory_mb: _Megabytes = Field(default=256, ge=96)
    wattmesh_wheelhouse: str | None = None
    wattmesh_goquorum: str | None = None
    wattmesh_pool_funds: _Tokens = 0
    wattmesh_home_funds: _Tokens = 0
    # These two are checked as the files that they become.
    wattmesh_home: Any = None
    wattmesh_aggregator: Any = None

    @model_validator(mode="after")
    def _has_three_ports(self) -> Self:
        if len({self.wattmesh_peer_port, self.wattmesh_rpc_port, self.wattmesh_metrics_port}) < 3:
            raise ValueError("the peer, RPC and metrics ports must differ. Change one")
        return self


@dataclass(frozen=True)
class Host:
    name: str
    groups: frozenset[str]
    target: str
    """What SSH connects to."""
    variables: Variables
    goquorum: Path | None
    home: dict[str, Any] | None
    aggregator: dict[str, Any] | None
    """This and `home` are the service's config, without what only the deployment can know."""

    @property
    def roles(self) -> list[str]:
        return [group for group in GROUPS if group in self.groups]

    @property
    def has_node(self) -> bool:
        return bool(self.groups & NODE_GROUPS)

    @property
    def retain_days(self) -> int | None:
        """GoQuorum keeps every block."""
        return None if self.goquorum else self.variables.wattmesh_retain_days

    @property
    def has_python_package(self) -> bool:
        return bool(self.groups & {"homes", "aggregator", "monitor"})

    @property
    def serves_rpc(self) -> bool:
        wanted = self.variables.wattmesh_serve_rpc
        return self.has_node and ("validators" not in self.groups if wanted is None else wanted)

    @property
    def services(self) -> list[str]:
        """Each runs as the user of the same name."""
        runs = {"node": self.has_node, "agent": self.home, "aggregator": "aggregator" in self.groups}
        return [f"wattmesh-{service}" for service, wanted in runs.items() if wanted]
