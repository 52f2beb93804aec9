"""Containers that stand in for boards: systemd, sshd and a user with sudo, on a network with no route out."""

import json
import time
from dataclasses import dataclass
from pathlib import Path

from tests.engine import Engine, base_image, run, wheelhouse
from tests.engine.base import DEBIAN_12, DEBIAN_13

PACKAGES = ("dbus", "iproute2", "openssh-server", "sudo", "systemd", "systemd-sysv")
PYTHONS = {DEBIAN_12: "3.11", DEBIAN_13: "3.13"}
SUBNET = "172.30.77"
PATIENCE = 600

DOCKERFILE = """
FROM {base}
RUN useradd --create-home pi && usermod --password '*' pi \\
 && echo 'pi ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/pi \\
 && rm -f /etc/machine-id /etc/systemd/system/timers.target.wants/* /etc/update-motd.d/* \\
 && touch /etc/machine-id \\
 && systemctl mask getty.target console-getty.service systemd-logind.service systemd-sysctl.service \\
 && sed -i /pam_systemd/d /etc/pam.d/common-session
COPY --chown=pi key.pub /home/pi/.ssh/authorized_keys
ENV container=docker
STOPSIGNAL SIGRTMIN+3
# Docker's cgroup mounts are read-only. Without them, systemd mounts its own.
CMD ["sh", "-c", "umount --recursive /sys/fs/cgroup && exec /sbin/init"]
"""


def eventually(check, what):
    """The first true result of `check`."""
    deadline = time.monotonic() + PATIENCE
    while not (result := check()):
        assert time.monotonic() < deadline, f"Waited in vain for {what}."
        time.sleep(1)
    return result


@dataclass
class Hosts:
    """Host `piN` has the address SUBNET.1N. All see their wheelhouse at /wheels, and `shared` at /shared."""

    engine: Engine
    folder: Path

    def prepare(self):
        image = self.folder / "image"
        image.mkdir()
        self.shared.mkdir()
        self.shared.chmod(0o755)
        self.known_hosts.touch()
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", image / "key")
        for suite in PYTHONS:
            (image / "Dockerfile").write_text(
                DOCKERFILE.format(base=base_image(self.engine, PACKAGES, suite))
            )
            self.engine.docker("build", "--network=none", f"--tag={suite}", image)
        self.engine.docker("network", "create", f"--subnet={SUBNET}.0/24", "lan")

    @property
    def shared(self):
        return self.folder / "shared"

    @property
    def known_hosts(self):
        return self.folder / "known_hosts"

    @property
    def login(self):
        """The inventory's variables for SSH."""
        return {
            "ansible_user": "pi",
            "ansible_ssh_private_key_file": str(self.folder / "image" / "key"),
            "ansible_ssh_common_args": f"-F none -o UserKnownHostsFile={self.known_hosts}",
        }

    def ip(self, name):
        return f"{SUBNET}.1{name.removeprefix('pi')}"

    def create(self, name, suite=DEBIAN_12):
        options = f"--name={name} --hostname={name} --network=lan --ip={self.ip(name)} --cgroupns=private"
        options += " --cap-add=SYS_ADMIN --cap-add=NET_ADMIN --tmpfs=/run --tmpfs=/run/lock"
        mounts = [f"--volume={wheelhouse(PYTHONS[suite])}:/wheels:ro", f"--volume={self.shared}:/shared:ro"]
        self.engine.docker("create", *options.split(), *mounts, suite)

    def boot(self, *names):
        self.engine.docker("start", *names)
        for name in names:
            eventually(lambda name=name: self.is_active(name, "ssh"), f"sshd on {name}")

    def halt(self, name):
        self.engine.docker("stop", "--time=60", name)

    def trust(self, *names):
        with self.known_hosts.open("a") as file:
            for name in names:
                print(self.ip(name), self.sh(name, "cat /etc/ssh/ssh_host_ed25519_key.pub"), file=file)

    def sh(self, name, command, check=True):
        return self.engine.docker("exec", name, "sh", "-c", command, check=check)

    def is_active(self, name, unit):
        return self.show(name, unit, "ActiveState") == "active"

    def show(self, name, unit, key):
        return self.sh(name, f"systemctl show --value --property={key} {unit}", check=False)

    def rpc(self, name, method, *params, at="127.0.0.1"):
        """The whole reply to a request made from the host `name`; None if nothing answers."""
        request = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        reply = self.http(name, f"http://{at}:8545", request)
        return json.loads(reply) if reply else None

    def http(self, name, url, body=""):
        program = (
            "import sys, urllib.request as web; url, body = sys.argv[1:]; "
            "request = web.Request(url, body.encode() or None, {'Content-Type': 'application/json'}); "
            "print(web.urlopen(request, timeout=60).read().decode())"
        )
        return self.engine.docker("exec", name, "python3", "-c", program, url, body, check=False)
