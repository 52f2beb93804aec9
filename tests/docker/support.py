"""A user at a shell, with a fresh clone and a Docker engine."""

import json
import shutil
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from tests.engine import Engine, run
from tests.engine.host import CHECKOUT

PATIENCE = 900
RPC = [f"http://127.0.0.1:{port}" for port in (8545, 8546, 8547, 8548)]
HOMES = [f"home-{number}" for number in (1, 2, 3, 4)]
ASK = "import json, sys, requests; print(requests.post(sys.argv[1], json=json.load(sys.stdin)).text)"


def copy_checkout(target):
    """What a clone would hold, with the edits that are not committed yet."""
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).stdout
    for name in names.split("\0"):
        if (CHECKOUT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, target / name)
    return target


@dataclass
class User:
    engine: Engine
    clone: Path
    settings: dict

    def compose(self, *arguments, **options):
        folder = self.clone / "docker"
        return self.engine.run(
            "docker-compose", *arguments, cwd=folder, env=self.settings, timeout=3600, **options
        )

    def command(self, *arguments, env=None, **options):
        words = [sys.executable, "-m", "wattmesh", *arguments]
        return self.engine.run(*words, cwd=self.clone, env=self.settings | (env or {}), **options)

    def wattmesh(self, *arguments, **options):
        return json.loads(self.command(*arguments, "--json", **options).stdout)

    def devnet(self, *arguments):
        return self.wattmesh("devnet", *arguments, "--docker", timeout=3600)

    def block_hash(self, url, number):
        request = {
            "jsonrpc": "2.0",
            "id": 1,
            "method": "eth_getBlockByNumber",
            "params": [hex(number), False],
        }
        reply = self.engine.run(sys.executable, "-c", ASK, url, input=json.dumps(request))
        return json.loads(reply.stdout)["result"]["hash"]

    def containers(self):
        """What `docker inspect` says, by service."""
        ids = self.engine.docker(
            "ps", "--all", "--quiet", "--filter=label=com.docker.compose.service"
        ).split()
        found = json.loads(self.engine.docker("inspect", *ids)) if ids else []
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def volumes(self):
        """Each volume's folder on this machine."""
        names = self.engine.docker("volume", "ls", "--quiet").split()
        found = json.loads(self.engine.docker("volume", "inspect", *names)) if names else []
        return {each["Name"].removeprefix("wattmesh_"): Path(each["Mountpoint"]) for each in found}

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, self.compose("logs", "--no-color", "--tail=15").stdout
            time.sleep(3)
        return result

    def wait_for_health(self):
        def healthy():
            lasting = [each for each in self.devnet("status")["services"] if each["role"] != "task"]
            return {each["state"] for each in lasting} == {"healthy"}

        self.wait_until(healthy)

    def wait_for_settled_day(self, after=""):
        """The latest settled day, once its date is later than `after`."""

        def settled():
            days = self.wattmesh("status", "--rpc", RPC[0])["days"]
            return [day for day in days if day["settled"] and day["date"] > after]

        return self.wait_until(settled)[-1]
