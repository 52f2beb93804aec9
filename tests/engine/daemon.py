"""A dockerd with a network, process tree, socket and data of its own."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tests.engine.host import require, run

CGROUPS = Path("/sys/fs/cgroup")
PATIENCE = 120

# The first process of a PID namespace. When its input closes, as it does even if the test is killed, it
# ends, and the kernel takes the engine, the containers, their mounts and their network with it.
SUPERVISOR = """
set -e
ip link set lo up
mount -t tmpfs tmpfs /run
dockerd --config-file "$1" </dev/null &
cat <&0 >/dev/null &
wait -n
"""


@dataclass(frozen=True)
class Engine:
    """Containers and published ports can be reached only from the engine's network namespace."""

    directory: Path
    pid: int

    @property
    def host(self):
        """The value for DOCKER_HOST. The socket is a file, so it works from any network namespace."""
        return f"unix://{self.directory}/docker.sock"

    @property
    def environment(self):
        """This process's environment, with every Docker client pointed at this engine."""
        kept = {
            name: value for name, value in os.environ.items() if not name.startswith(("DOCKER_", "COMPOSE_"))
        }
        ours = {"DOCKER_HOST": self.host, "DOCKER_CONFIG": str(self.directory / "client")}
        return kept | ours | {"DOCKER_BUILDKIT": "0"}

    @property
    def inside(self):
        """The words to put before a command so that it runs in the engine's network namespace."""
        return ["nsenter", f"--net=/proc/{self.pid}/ns/net", "--"]

    def run(self, *command, env=None, **options):
        """Runs a command in the engine's network namespace. `env` adds to the environment."""
        return run(*self.inside, *command, env=self.environment | (env or {}), **options)

    def docker(self, *arguments, **options):
        """The output of a `docker` command."""
        return self.run("docker", *arguments, **options).stdout.strip()


def cgroup_parent(name):
    """A cgroup below this process's own, so that the limits on the test hold for its containers."""
    if not (CGROUPS / "cgroup.controllers").exists():
        return name  # With cgroup v1, a relative path starts from the caller's place in each hierarchy.
    return str(Path(Path("/proc/self/cgroup").read_text().strip().removeprefix("0::")) / name)


def remove_cgroups(name):
    for folder, _, _ in os.walk(CGROUPS, topdown=False):
        if name in Path(folder).parts:
            with suppress(OSError):
                os.rmdir(folder)


def settings(engine):
    return {
        "hosts": [engine.host],
        "data-root": str(engine.directory / "data"),
        "cgroup-parent": cgroup_parent(engine.directory.name),
        "exec-opts": ["native.cgroupdriver=cgroupfs"],
        "iptables": False,
        "ip-forward": False,
        "ip-masq": False,
        # A name that is no container's fails at once, on the container's own loopback.
        "dns": ["127.0.0.1"],
    }


def wait_for(engine, process):
    deadline = time.monotonic() + PATIENCE
    while run("docker", "version", env=engine.environment, check=False).returncode != 0:
        if process.poll() is not None or time.monotonic() > deadline:
            log = (engine.directory / "dockerd.log").read_text()
            raise AssertionError(f"dockerd did not start:\n{log[-4000:]}")
        time.sleep(0.2)


@contextmanager
def private_engine():
    """Yields an `Engine` with no images and no route out, and removes all of it afterwards."""
    require(root=True, dockerd="docker.io", docker="docker.io", ip="iproute2", unshare="util-linux")
    # Not pytest's tmp_path: the path of a socket must be short.
    directory = Path(tempfile.mkdtemp(prefix="wattmesh-engine-"))
    config = directory / "daemon.json"
    config.write_text(json.dumps(settings(Engine(directory, pid=0))))
    command = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    command += ["bash", "-c", SUPERVISOR, "supervisor", config]
    try:
        with (
            (directory / "dockerd.log").open("w") as log,
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            ) as process,
        ):
            engine = Engine(directory, process.pid)
            wait_for(engine, process)
            yield engine
    finally:
        remove_cgroups(directory.name)
        shutil.rmtree(directory)
