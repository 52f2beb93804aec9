"""A host's facts, as ansible/files/survey.py reports them, and the checks on them."""

import struct
from contextlib import suppress

from pydantic import BaseModel

from wattmesh.deploy.requirements import python_problem
from wattmesh.deploy.settings import Host, lan_address
from wattmesh_core.errors import WattmeshError

_MACHINES = {(64, 62): "amd64", (64, 183): "arm64", (32, 40): "armv7"}
"""By word size and ELF's number for the processor."""
# Validators refuse a block from 15 s in the future.
_CLOCK_SLACK_SECONDS = 10


def architecture_of(elf_header: bytes) -> str | None:
    if len(elf_header) < 20 or elf_header[:4] != b"\x7fELF":
        return None
    return _MACHINES.get((32 * elf_header[4], struct.unpack_from("<H", elf_header, 18)[0]))


class Service(BaseModel):
    unit: str
    enabled: bool
    revision: str | None


class NodeState(BaseModel):
    head: int
    osaka_block: int | None
    pruned: bool


class Survey(BaseModel):
    kernel: str
    elf_header: str
    python: tuple[int, int]
    systemd: bool
    limits_memory: bool
    time: float
    interfaces: dict[str, str]
    packages: list[str]
    users: list[str]
    folders: list[str]
    key_owners: list[str]
    software: list[str]
    commands: dict[str, str]
    files: dict[str, str]
    services: dict[str, Service]
    record: str | None
    has_chain: bool
    prunes: bool
    """Whether its node's unit says so."""
    node: NodeState | None
    """None unless our node answers."""
    traces: list[str]

    @property
    def architecture(self) -> str:
        """The userland's, since 32-bit Raspberry Pi OS boots a 64-bit kernel on a Pi 4 or 5."""
        found = architecture_of(bytes.fromhex(self.elf_header))
        if found is None or self.kernel.startswith(("armv5", "armv6")):
            raise WattmeshError(
                f"its system ({self.kernel}) is not amd64, arm64 or armv7. Use another board."
            )
        return found

    def address(self, host: Host) -> str:
        """Where the other hosts find this one."""
        if host.variables.wattmesh_address:
            return host.variables.wattmesh_address
        own = list(self.interfaces.values())
        for address in [host.target, *own]:
            with suppress(ValueError):
                return lan_address(address)
        raise WattmeshError("it has no IPv4 address. Set `wattmesh_address`.")

    def interface(self, host: Host) -> str | None:
        bearing = (name for name, address in self.interfaces.items() if address == self.address(host))
        return next(bearing, next(iter(self.interfaces), None))

    def check(self, host: Host) -> None:
        """Raises WattmeshError if the host is unfit for its roles."""
        architecture = self.architecture
        self.address(host)
        if not self.systemd:
            raise WattmeshError("it does not run systemd. Use Raspberry Pi OS or Debian, 12 or later.")
        if host.has_python_package and (problem := python_problem(self.python)):
            raise WattmeshError(f"{problem} Use Raspberry Pi OS or Debian, 12 or 13.")
        if host.variables.wattmesh_bandwidth_kbit and not self.interfaces:
            raise WattmeshError("it has no IPv4 interface to cap. Remove `wattmesh_bandwidth_kbit`.")
        if host.goquorum:
            with host.goquorum.open("rb") as program:
                if architecture_of(program.read(20)) != architecture:
                    raise WattmeshError(
                        f"{host.goquorum} is not a program for {architecture}. Correct `wattmesh_goquorum`."
                    )

    def warnings(self, began: float, ended: float) -> list[str]:
        found = []
        if not self.limits_memory:
            found.append(
                "memory limits have no effect. On a Pi, add `cgroup_enable=memory` to the line in "
                "/boot/firmware/cmdline.txt and reboot."
            )
        if (skew := max(began - self.time, self.time - ended)) > _CLOCK_SLACK_SECONDS:
            found.append(f"its clock is {skew:,.0f} s off this machine's. Run `timedatectl set-ntp true`.")
        return found
