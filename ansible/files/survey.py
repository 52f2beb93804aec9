"""Prints what a host is and what it has of Wattmesh, as JSON. It changes nothing and opens no key."""

import fcntl
import hashlib
import http.client
import importlib.util
import json
import os
import pwd
import re
import shutil
import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

SETTINGS, SOFTWARE, STATE = Path("/etc/wattmesh"), Path("/opt/wattmesh"), Path("/var/lib")
KEYS = {
    "wattmesh-node": "geth/nodekey",
    "wattmesh-agent": "home.key",
    "wattmesh-aggregator": "aggregator.key",
}
COMMANDS = [Path("/usr/local/bin/wattmesh"), Path("/usr/local/bin/wattmesh-node")]
SIOCGIFADDR = 0x8915
PRUNED = 4444


def read(path):
    return path.read_text(errors="replace") if path.is_file() else None


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def interfaces():
    """Each interface's IPv4 address, beginning with that of the best default route."""
    routes = [line.split() for line in Path("/proc/net/route").read_text().splitlines()[1:]]
    routes.sort(key=lambda route: (int(route[7], 16) != 0, int(route[6])))
    found = {}
    with socket.socket() as handle:
        for name in (route[0] for route in routes):
            with suppress(OSError):
                answer = fcntl.ioctl(handle, SIOCGIFADDR, struct.pack("256s", name.encode()))
                found[name] = socket.inet_ntoa(answer[20:24])
    return found


def service(unit):
    command = ["systemctl", "show", "--property=ActiveState,UnitFileState", unit.name]
    states = subprocess.run(command, capture_output=True, text=True).stdout.split()
    revision = (read(Path("/run", unit.stem, "revision")) or "unknown").strip()
    return {
        "unit": digest(unit),
        "enabled": "UnitFileState=enabled" in states,
        "revision": revision if "ActiveState=active" in states else None,
    }


def ask(port, method, *params):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=20)
    request = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    connection.request("POST", "/", request, {"Content-Type": "application/json"})
    return json.loads(connection.getresponse().read())


def node(unit):
    """What the node of this unit says of its chain."""
    with suppress(OSError, ValueError, LookupError, TypeError, http.client.HTTPException):
        port = int(re.search(r"--http\.port (\d+)", unit)[1])
        return {
            "head": int(ask(port, "eth_blockNumber")["result"], 16),
            "osaka_block": ask(port, "admin_nodeInfo")["result"]["protocols"]["eth"].get("osakaBlock"),
            "pruned": ask(port, "eth_getBlockByNumber", "0x1", False).get("error", {}).get("code") == PRUNED,
        }
    return None


def survey():
    with open("/bin/sh", "rb") as shell:
        header = shell.read(20)
    users = {user.pw_name: user.pw_uid for user in pwd.getpwall() if user.pw_name in KEYS}
    owners = {SETTINGS: 0, SOFTWARE: 0, **{STATE / user: users.get(user) for user in KEYS}}
    units = [Path(f"/etc/systemd/system/{name}.service") for name in [*KEYS, "wattmesh-cap"]]
    node_unit = read(Path("/etc/systemd/system/wattmesh-node.service")) or ""
    controllers = read(Path("/sys/fs/cgroup/cgroup.controllers")) or ""
    packages = {"python3-venv": importlib.util.find_spec("ensurepip"), "iproute2": shutil.which("tc")}
    return {
        "kernel": os.uname().machine,
        "elf_header": header.hex(),
        "python": sys.version_info[:2],
        "systemd": Path("/run/systemd/system").is_dir(),
        "limits_memory": "memory" in controllers.split() or Path("/sys/fs/cgroup/memory").is_dir(),
        "time": time.time(),
        "interfaces": interfaces(),
        "packages": [name for name, found in packages.items() if found],
        "users": list(users),
        "folders": [str(path) for path, uid in owners.items() if path.is_dir() and path.stat().st_uid == uid],
        "key_owners": [user for user, key in KEYS.items() if (STATE / user / key).exists()],
        "software": sorted(path.name for path in SOFTWARE.glob("*")),
        "commands": {path.name: os.readlink(path) for path in COMMANDS if path.is_symlink()},
        "files": {path.name: digest(path) for path in SETTINGS.glob("*") if path.is_file()},
        "services": {unit.stem: service(unit) for unit in units if unit.is_file()},
        "record": read(SETTINGS / "cluster.json"),
        "has_chain": any((STATE / "wattmesh-node").glob("*/chaindata")),
        "prunes": "--retain" in node_unit,
        "node": node(node_unit),
        # The record comes last, so that a reset that is cut off does not leave a chain without it.
        "traces": [str(path) for path in [*COMMANDS, *reversed(owners)] if os.path.lexists(path)],
    }


if __name__ == "__main__":
    print(json.dumps(survey()))
