"""What a run came to, for each host and for the chain."""

from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["done", "unreachable", "failed", "incomplete"]


@dataclass
class HostOutcome:
    roles: list[str]
    status: Status = "incomplete"
    problem: str | None = None
    changes: list[str] = field(default_factory=list)
    architecture: str | None = None
    ip: str | None = None
    node: str | None = None
    account: str | None = None


@dataclass
class Outcome:
    hosts: dict[str, HostOutcome]
    problem: str | None = None
    """What stopped the run as a whole."""
    warnings: list[str] = field(default_factory=list)
    chain_id: int | None = None
    registry: str | None = None
    validators: list[str] = field(default_factory=list)
    rpc: list[str] = field(default_factory=list)
    metrics: list[str] = field(default_factory=list)
    health: dict[str, Any] | None = None

    @property
    def ok(self) -> bool:
        return self.problem is None and all(host.status == "done" for host in self.hosts.values())

    @property
    def changed(self) -> int:
        return sum(len(host.changes) for host in self.hosts.values())

    def named(self, status: Status) -> list[str]:
        return [name for name, host in self.hosts.items() if host.status == status]
