import tempfile

import pytest
from tests.devnet.support import processes_in


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder of this test's devnets, temporary ones too. No process may outlive the test in it."""
    folder = tmp_path.resolve() / "scratch"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    left = processes_in(folder)
    for process in left:
        process.kill()
    assert not left


@pytest.fixture
def faulty_node(tmp_path):
    """Makes a program that passes for a node until it is run, and then does what a shell script says."""

    def make(run, *, init="true", version="wattmesh-node 0"):
        path = tmp_path / "faulty-node"
        path.write_text(
            f'#!/bin/sh\ncase $1 in\nversion) echo "{version}";;\ninit) {init};;\n*) {run};;\nesac\n'
        )
        path.chmod(0o755)
        return path

    return make
