"""A switch with a host for each node, all in network namespaces that vanish with the test."""

import ctypes
import os
import subprocess
from contextlib import ExitStack, contextmanager

from tests.faults.cluster import NODES

CLONE_NEWNET = 0x40000000


def _libc(function, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")


def _run(command, script):
    subprocess.run(command, input=script, text=True, check=True)


class Lan:
    def __init__(self, holders):
        self._holders = holders
        self.addresses = [f"10.77.0.{node + 1}" for node in NODES]

    def on(self, node, *command):
        return ["nsenter", f"--net=/proc/{self._holders[node].pid}/ns/net", *command]

    def split(self, *groups):
        """Drops packets between the groups on arrival, so that no sender is told. Clients are spared."""
        for group in groups:
            others = ", ".join(self.addresses[node] for node in NODES if node not in group)
            rules = f"type filter hook input priority 0; ip saddr {{ {others} }} drop;"
            for node in group:
                _run(self.on(node, "nft", "-f", "-"), f"table ip split {{\nchain in {{\n{rules}\n}}\n}}\n")

    def heal(self):
        for node in NODES:
            _run(self.on(node, "nft", "-f", "-"), "flush ruleset\n")


@contextmanager
def private_lan():
    """Meanwhile this thread, and all that it starts, is on the switch and sees no other network."""
    with ExitStack() as stack:
        home = stack.enter_context(open("/proc/thread-self/ns/net", "rb"))
        _libc("unshare", CLONE_NEWNET)
        stack.callback(_libc, "setns", home.fileno(), CLONE_NEWNET)
        _run(
            ["ip", "-batch", "-"],
            "link set lo up\nlink add switch type bridge\n"
            "address add 10.77.0.254/24 dev switch\nlink set switch up\n",
        )
        holders = []
        lan = Lan(holders)
        for node in NODES:
            # It holds the namespace until its input closes, and says when it has made it.
            command = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
            holder = stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            )
            assert holder.stdout.readline()
            holders.append(holder)
            _run(
                ["ip", "-batch", "-"],
                f"link add port{node} type veth peer name wire netns {holder.pid}\n"
                f"link set port{node} master switch up\n",
            )
            _run(
                lan.on(node, "ip", "-batch", "-"),
                f"link set lo up\naddress add {lan.addresses[node]}/24 dev wire\nlink set wire up\n",
            )
        yield lan
