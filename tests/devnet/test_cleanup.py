"""Nothing stays behind, however a devnet's start or its owner ends."""

import errno
import signal
import subprocess
import sys

import pytest
from tests.devnet.support import processes_in, wait_until

from wattmesh.devnet import Devnet, launch
from wattmesh.devnet.state import State
from wattmesh_core.errors import InputError, WattmeshError

OWNER = """
import signal, sys
from wattmesh.devnet import Devnet
signal.signal(signal.SIGINT, signal.default_int_handler)
with Devnet.start(2, node_binary=(sys.argv[1:] or [None])[0]):
    print("ready", flush=True)
    input()
"""
HANG = "while sleep 0.1; do :; done"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


def is_clean(folder):
    return not processes_in(folder) and not list(folder.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_owner_ends_a_running_devnet(scratch, number):
    with subprocess.Popen([sys.executable, "-c", OWNER], **PIPES) as owner:
        assert owner.stdout.readline() == "ready\n"
        assert len(processes_in(scratch)) == 3  # Two nodes and the watchdog.
        owner.send_signal(number)
        assert owner.wait(120) == -number
    wait_until(lambda: is_clean(scratch))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_owner_ends_a_starting_devnet(scratch, faulty_node, number):
    node = faulty_node(f'touch "$2/running"; {HANG}')
    with subprocess.Popen([sys.executable, "-c", OWNER, node], **PIPES) as owner:
        wait_until(lambda: list(scratch.glob("*/node-1/running")))
        owner.send_signal(number)
        assert owner.wait(120) == -number
    wait_until(lambda: is_clean(scratch))


def test_an_error_in_the_block_ends_the_devnet(scratch):
    with pytest.raises(ZeroDivisionError), Devnet.start(1):
        raise ZeroDivisionError
    assert is_clean(scratch)


def test_a_failed_node_is_reported_with_its_log_and_the_others_are_stopped(scratch, faulty_node):
    node = faulty_node(f"case $2 in *node-2) seq 100; echo 'Fatal: disk full'; exit 3;; esac; {HANG}")
    with pytest.raises(
        WattmeshError, match=r"(?s)Node 2 stopped .*status 3.*100\n  Fatal: disk full"
    ) as error:
        Devnet.start(directory=scratch / "net", node_binary=node)
    assert len(str(error.value).splitlines()) < 20
    assert not processes_in(scratch)


def test_a_refused_genesis_is_reported(scratch, faulty_node):
    with pytest.raises(WattmeshError, match=r"(?s)could not be initialised.*bad genesis"):
        Devnet.start(node_binary=faulty_node(HANG, init="echo bad genesis; exit 1"))
    assert is_clean(scratch)


def test_a_silent_node_is_given_up(scratch, faulty_node, monkeypatch):
    monkeypatch.setattr(launch, "START_SECONDS", 2)
    with pytest.raises(WattmeshError, match="Node 0 does not answer on port"):
        Devnet.start(1, node_binary=faulty_node(HANG))
    assert is_clean(scratch)


@pytest.mark.parametrize(("validators", "observers"), [(0, 1), (4, -1), (40, 11)])
def test_impossible_sizes_are_refused(scratch, validators, observers):
    with pytest.raises(InputError, match="at least 1 validator and at most 50 nodes"):
        Devnet.start(validators, observers=observers)
    assert is_clean(scratch)


def test_a_full_disk_is_reported_and_leaves_no_half_made_devnet(scratch, monkeypatch):
    def fail(state, directory):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(State, "save", fail)
    with pytest.raises(WattmeshError, match="No space left"):
        Devnet.start(directory=scratch)
    assert is_clean(scratch)
