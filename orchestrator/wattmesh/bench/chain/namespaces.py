"""Hosts on slow links, as Linux network namespaces around a switch.

The namespaces have no names and no route to anything else. Only this process and its nodes hold them, so
the kernel removes them, with their interfaces, however the benchmark ends.
"""

import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from wattmesh_core.errors import InputError, WattmeshError

_CLONE_NEWNET = 0x40000000
_OWN = "/proc/thread-self/ns/net"
_UPLINK = "uplink"
_FRAME_BYTES = 1514
_QUEUE_MS = 200


def check_support() -> None:
    if sys.platform != "linux" or os.geteuid() != 0:
        raise InputError("--link-kbit makes network namespaces. Run it as root, on Linux.")
    if not (shutil.which("ip") and shutil.which("tc")):
        raise InputError("--link-kbit needs the programs ip and tc. Install iproute2.")


def _call(function: str, *args: int) -> None:
    # Python has os.unshare and os.setns only from 3.12.
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*args) != 0:
        reason = os.strerror(ctypes.get_errno())
        raise WattmeshError(f"Cannot use a network namespace: {reason}. A container needs CAP_SYS_ADMIN.")


@contextmanager
def _returning() -> Iterator[None]:
    with open(_OWN) as before:
        try:
            yield
        finally:
            if os.fstat(before.fileno()).st_ino != os.stat(_OWN).st_ino:
                _call("setns", before.fileno(), _CLONE_NEWNET)


class Namespace:
    def __init__(self, cleanup: ExitStack) -> None:
        with _returning():
            _call("unshare", _CLONE_NEWNET)
            self._descriptor = os.open(_OWN, os.O_RDONLY)
        cleanup.callback(os.close, self._descriptor)
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile belong to the namespace for life."""
        with _returning():
            _call("setns", self._descriptor, _CLONE_NEWNET)
            yield

    def run(self, program: str, *lines: str) -> None:
        with self.entered():
            done = subprocess.run(
                [program, "-batch", "-"], input="\n".join(lines), capture_output=True, text=True
            )
        if done.returncode != 0:
            raise WattmeshError(
                f"{program} failed: {done.stderr.strip()}. The kernel needs veth, bridge and tbf."
            )


class Switch:
    def __init__(self, hosts: int, cleanup: ExitStack) -> None:
        self._middle = Namespace(cleanup)
        self.hosts = [Namespace(cleanup) for _ in range(hosts)]
        self.addresses = [f"10.77.0.{index + 1}" for index in range(hosts)]
        self._middle.run("ip", "link add switch type bridge", "link set switch up")
        for index, host in enumerate(self.hosts):
            self._middle.run(
                "ip",
                f"link add port{index} type veth peer name {_UPLINK} netns {host.path}",
                f"link set port{index} master switch up",
            )
            host.run(
                "ip",
                "link set lo up",
                f"address add {self.addresses[index]}/24 dev {_UPLINK}",
                # One frame a packet, so that the counters include every header, as on a real wire.
                f"link set {_UPLINK} gso_max_segs 1 up",
            )

    @contextmanager
    def throttled(self, kbit: int) -> Iterator[None]:
        """Limits what each host sends, and what it receives, to `kbit` a second."""
        burst = max(2 * _FRAME_BYTES, kbit)
        shape = f"root tbf rate {kbit}kbit burst {burst} latency {_QUEUE_MS}ms"
        self._on_each_end("add", shape)
        yield
        self._on_each_end("delete", "root")

    def sent(self) -> tuple[int, int]:
        """The bytes and packets that all hosts' interfaces have sent."""
        counters = []
        for host in self.hosts:
            with host.entered():
                table = Path("/proc/thread-self/net/dev").read_text()
            counters.append(table.partition(f"{_UPLINK}:")[2].split()[8:10])
        return sum(int(size) for size, _ in counters), sum(int(packets) for _, packets in counters)

    def _on_each_end(self, verb: str, shape: str) -> None:
        self._middle.run("tc", *(f"qdisc {verb} dev port{i} {shape}" for i in range(len(self.hosts))))
        for host in self.hosts:
            host.run("tc", f"qdisc {verb} dev {_UPLINK} {shape}")
