"""An operator's machine: a copy of the project, a home folder, and all that its commands have printed."""

import json
import os
import re
import shutil
import sys
import tomllib
from pathlib import Path

import pexpect
import yaml
from tests.engine import run
from tests.engine.host import CHECKOUT

from wattmesh_core.files import cache_folder

_UNUSED = shutil.ignore_patterns("__pycache__", "bin", ".ansible")


class Controller:
    def __init__(self, hosts, folder, project=CHECKOUT):
        self.hosts, self.folder, self.project = hosts, folder, folder / "project"
        self.printed = []
        for part in ("agents", "orchestrator", "ansible", "quorum-patches"):
            shutil.copytree(project / part, self.project / part, ignore=_UNUSED)
        for lock in project.glob("constraints.txt"):  # The first release has none.
            shutil.copy(lock, self.project)
        for part in ("home", "tmp"):
            (folder / part).mkdir()
        for path in project.glob("pyproject.toml"):
            self._declare(tomllib.loads(path.read_text())["project"])

    def _declare(self, project):
        """Hosts get the dependencies of the installed package, which must be this copy's and not today's."""
        lines = ["Name: wattmesh", f"Version: {project['version']}"]
        lines += [f"Requires-Dist: {line}" for line in project["dependencies"]]
        (folder := self.project / "orchestrator" / f"wattmesh-{project['version']}.dist-info").mkdir()
        (folder / "METADATA").write_text("\n".join(lines) + "\n")

    @property
    def _code(self):
        return {
            "PYTHONPATH": os.pathsep.join(str(self.project / part) for part in ("agents", "orchestrator"))
        }

    def become_release(self, version):
        """Changes the node and the Python package, as a new release would."""
        main = self.project / "quorum-patches/cmd/wattmesh-node/main.go"
        text, count = re.subn(r'const version = ".*"', f'const version = "{version}"', main.read_text())
        assert count == 1
        main.write_text(text)
        (self.project / "agents/wattmesh_agent/release.py").write_text(f"VERSION = {version!r}\n")

    def build(self):
        """Fills the cache beforehand, since Go can fetch no module from the hosts' network."""
        program = (
            "from wattmesh.deploy.build import build_node; "
            "from wattmesh.deploy.survey import architecture_of; "
            "build_node(architecture_of(open('/bin/sh', 'rb').read(20)))"
        )
        run(sys.executable, "-c", program, env=os.environ | self._code, timeout=3600)

    def _command(self, inventory, *options):
        path = self.folder / "hosts.yaml"
        path.write_text(yaml.safe_dump(inventory))
        environment = self._code | {
            "HOME": str(self.folder / "home"),
            "TMPDIR": str(self.folder / "tmp"),
            "XDG_CACHE_HOME": str(cache_folder().parent),
            # The path of a socket must be short.
            "ANSIBLE_SSH_CONTROL_PATH_DIR": str(self.hosts.engine.directory / "ssh"),
            # So that the search for keys covers all that any task returns.
            "ANSIBLE_VERBOSITY": "1",
        }
        return [
            sys.executable,
            "-m",
            "wattmesh",
            "deploy",
            path,
            "--json",
            "--verbose",
            *options,
        ], environment

    def deploy_on_terminal(self, inventory, question, answer):
        command, environment = self._command(inventory)
        output = self.folder / "outcome.json"
        words = ["-c", 'exec "$@" >"$0"', output, *self.hosts.engine.inside, *command]
        with pexpect.spawn(
            "sh", list(map(str, words)), env=os.environ | environment, encoding="utf-8", timeout=900
        ) as terminal:
            terminal.expect_exact(question)
            self.printed.append(terminal.before)
            terminal.sendline(answer)
            self.printed.append(terminal.read())
        assert terminal.exitstatus == 0, self.printed[-1][-6000:]
        return json.loads(output.read_text())

    def run(self, inventory, *options):
        command, environment = self._command(inventory, *options)
        done = self.hosts.engine.run(*command, env=environment, check=False, timeout=3600)
        self.printed += [done.stdout, done.stderr]
        return done

    def deploy(self, inventory, *options, status=0):
        done = self.run(inventory, *options)
        assert (done.returncode, bool(done.stdout)) == (status, True), done.stderr[-6000:]
        return json.loads(done.stdout) | {"error": done.stderr.rpartition("\nError: ")[2]}

    def files(self):
        return [path for path in Path(self.folder).rglob("*") if path.is_file()]
