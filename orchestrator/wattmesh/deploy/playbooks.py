"""Runs playbooks through ansible-runner, and keeps count of what became of each host."""

import json
import os
import shlex
import sysconfig
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import ansible_runner
import yaml

from wattmesh.deploy.paths import project_path
from wattmesh_core.errors import WattmeshError

Results = dict[str, dict[str, Any]]
"""What one task returned, by host."""

NO_PASSWORD = "Missing sudo password"


def ansible_environment() -> dict[str, str]:
    return {
        **os.environ,
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)]),
        "LC_ALL": "C.UTF-8",
        "ANSIBLE_CONFIG": str(project_path("ansible") / "ansible.cfg"),
        "ANSIBLE_INVENTORY_UNPARSED_FAILED": "True",
        "ANSIBLE_NOCOLOR": "1",
        # ansible-runner turns it off unless it is set here.
        "ANSIBLE_HOST_KEY_CHECKING": "True",
    }


class Playbooks:
    def __init__(self, inventory: Path, progress: Callable[[str], None], verbose: bool) -> None:
        self._inventory, self._progress, self._verbose = inventory, progress, verbose
        self.changes: dict[str, list[str]] = defaultdict(list)
        self.unreachable: dict[str, str] = {}
        self.failed: dict[str, str] = {}
        self._answers: dict[str, str] = {}

    def lacking_password(self) -> list[str]:
        return [host for host, problem in self.failed.items() if NO_PASSWORD in problem]

    def use_password(self, password: str) -> None:
        """For sudo. It is typed at Ansible's prompt, so no file, argument or variable holds it."""
        self._answers = {r"BECOME password.*:\s*$": password}
        for host in self.lacking_password():
            del self.failed[host]

    def remaining(self, hosts: Collection[str]) -> list[str]:
        return [host for host in hosts if host not in self.unreachable and host not in self.failed]

    def run(self, playbook: str, hosts: Collection[str], **variables: Any) -> dict[str, Results]:
        """Runs on those of `hosts` that have not failed, and returns the results by the tasks' names."""
        results: dict[str, Results] = defaultdict(dict)
        if not (hosts := self.remaining(hosts)):
            return results
        output: list[str] = []
        announced: set[str] = set()

        def note(event: dict[str, Any]) -> bool:
            kind, data, text = event["event"], event.get("event_data", {}), event.get("stdout", "")
            output.append(text)
            if self._verbose and text:
                self._progress(text)
            if kind == "runner_on_ok":
                results[data["task"]][data["host"]] = data["res"]
                if data["res"].get("changed"):
                    self.changes[data["host"]].append(data["task"])
            elif kind in ("runner_on_failed", "runner_on_unreachable"):
                items = data["res"].get("results", [])
                lost = kind == "runner_on_unreachable" or any(item.get("unreachable") for item in items)
                problems = self.unreachable if lost else self.failed
                problems[data["host"]] = ("" if lost else f"{data['task']}: ") + _reason(data["res"])
            elif kind == "runner_on_start" and not self._verbose and data["play"] not in announced:
                announced.add(data["play"])
                self._progress(data["play"])
            return False  # Keeps the event off the disk.

        with tempfile.TemporaryDirectory(prefix="wattmesh-deploy-") as folder:
            given = Path(folder) / "variables.yml"
            given.write_text("".join(_literal(name, value) for name, value in variables.items()) or "{}")
            run = ansible_runner.interface.init_runner(
                private_data_dir=folder,
                project_dir=str(project_path("ansible")),
                playbook=playbook,
                inventory=str(self._inventory.absolute()),
                limit=",".join(hosts),
                # The validators wait for each other's votes, so all must run at once.
                forks=len(hosts),
                cmdline=shlex.join(
                    ["--extra-vars", f"@{given}", *["--ask-become-pass"] * bool(self._answers)]
                ),
                passwords=self._answers,
                suppress_env_files=True,
                envvars=ansible_environment(),
                event_handler=note,
                quiet=True,
            )
            run.run()
        if run.status == "canceled":
            raise KeyboardInterrupt
        if run.rc != 0 and len(self.remaining(hosts)) == len(hosts):
            raise WattmeshError("Ansible failed:\n" + "\n".join(filter(None, output))[-2000:])
        return results


def _literal(name: str, value: Any) -> str:
    """Plans quote the hosts. Without the tag, a host could have a template of its own run on this machine."""
    text = yaml.safe_dump([json.loads(json.dumps(value))], default_flow_style=True, width=float("inf"))
    return f"{name}: {'!unsafe ' if isinstance(value, dict | list) else ''}{text.strip()[1:-1]}\n"


def _reason(result: dict[str, Any]) -> str:
    result = next((item for item in result.get("results", []) if item.get("failed")), result)
    text = result.get("stderr") or result.get("module_stderr") or result.get("msg") or "no reason given"
    return str(text).replace("\r", "").strip()[-1500:]
