"""The compose devnet on a real engine. The tests are the steps of one story, and run in order."""

import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from tests.docker.bases import base_settings
from tests.docker.support import HOMES, RPC, User, copy_checkout
from tests.engine import private_engine, require

pytestmark = pytest.mark.docker

VALIDATORS = [f"validator-{number}" for number in (1, 2, 3, 4)]
TASKS = {"setup", "enrol"}
MEGABYTE = 10**6


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    require(**{"docker-compose": "docker-compose"})
    clone = copy_checkout(tmp_path_factory.mktemp("clone"))
    with private_engine() as engine:
        yield User(engine, clone, base_settings(engine) | {"WATTMESH_SPEED": "3600"})


@pytest.fixture(scope="module")
def first(user):
    """The devnet as plain compose starts it, after a day."""
    user.compose("up", "--detach")
    user.wait_for_health()
    day = user.wait_for_settled_day()
    user.wait_until(lambda: all(kept_files(user, home, f"**/{day['date']}/bill*") for home in HOMES))
    return SimpleNamespace(
        day=day, containers=user.containers(), audit=user.wattmesh("audit", "--rpc", RPC[0])
    )


@pytest.fixture(scope="module")
def second(user, first):
    """The same devnet, taken down by compose and started again by `wattmesh devnet`."""
    user.compose("down")
    assert user.containers() == {}
    kept = kept_files(user, "*", "**/*key", "genesis.json", "**/bill*")
    stopped_at = json.loads((user.volumes()["clock"] / "clock.json").read_text())
    return SimpleNamespace(kept=kept, stopped_at=stopped_at, started=user.devnet("up"))


def kept_files(user, volume, *patterns):
    folders = [folder for name, folder in user.volumes().items() if volume in (name, "*")]
    return {path: path.read_bytes() for folder in folders for each in patterns for path in folder.glob(each)}


def setup_of(container):
    """All that the compose file decides about a container."""
    config, host = container["Config"], container["HostConfig"]
    settings = ("ReadonlyRootfs", "CapDrop", "SecurityOpt", "Tmpfs", "LogConfig", "PortBindings")
    return {
        **{key: config.get(key) for key in ("Entrypoint", "Cmd", "User", "Env", "Healthcheck")},
        **{key: host[key] or None for key in settings},
        "restart": host["RestartPolicy"]["Name"] or "no",
        "mounts": sorted((each["Name"], each["Destination"], each["RW"]) for each in container["Mounts"]),
        "networks": list(container["NetworkSettings"]["Networks"]),
    }


def test_plain_compose_settles_a_day_that_passes_the_audit(first):
    assert (first.day["phase"], first.day["homes"]) == ("agreed", 4)
    assert first.audit["ok"]
    assert len(first.audit["validators"]) == 4
    (community,) = first.audit["communities"]
    assert community["bills"] >= 4
    assert community["accounts_in_arrears"] == 0


def test_no_container_is_root_and_ports_stay_on_loopback(user, first):
    assert set(first.containers) == {*VALIDATORS, *HOMES, *TASKS, "aggregator", "clock"}
    for name, container in first.containers.items():
        assert container["Config"]["User"] == "10001:10001"
        assert setup_of(container)["restart"] == ("no" if name in TASKS else "unless-stopped")
    listening = user.engine.run("ss", "--listening", "--tcp", "--numeric", "--no-header").stdout
    assert sorted(f"http://{line.split()[3]}" for line in listening.splitlines()) == RPC


def test_a_home_alone_sees_its_key(user, first):
    keys = set()
    for home in HOMES:
        seen_by = [
            name
            for name, container in first.containers.items()
            if any(mount["Name"] == f"wattmesh_{home}" for mount in container["Mounts"])
        ]
        assert seen_by == [home]
        keys.add((user.volumes()[home] / "home.key").read_text().strip())
    assert len(keys) == 4
    shared = b"".join(kept_files(user, "roster", "*").values()).decode() + user.compose("logs").stdout
    assert "synthetic" in shared
    assert not any(key in shared for key in keys)


def test_the_images_are_small(user, first):
    def size(image):
        return int(user.engine.docker("image", "inspect", "--format={{.Size}}", image)) // MEGABYTE

    node, added = (
        size("wattmesh-node"),
        size("wattmesh-services") - size(user.settings["WATTMESH_PYTHON_IMAGE"]),
    )
    print(f"The node's image has {node} MB. The services add {added} MB to their base.")
    assert node < 50
    assert added < 450


def test_a_restart_keeps_the_data_and_settles_another_day(user, first, second):
    assert second.started["rpc"] == RPC
    assert second.started["chain_id"] == first.audit["chain_id"]
    assert {each["state"] for each in second.started["services"]} == {"healthy", "done"}
    assert len(second.kept) >= 9 + 4 + 4
    assert {path: path.read_bytes() for path in second.kept} == second.kept
    assert {user.block_hash(url, first.audit["blocks"]) for url in RPC} == {first.audit["head"]}

    # A day whose market had not even opened before the restart.
    opened = datetime.fromtimestamp(second.stopped_at["time"] + 12 * 3600, UTC).date().isoformat()
    day = user.wait_for_settled_day(after=opened)
    assert (day["phase"], day["homes"]) == ("agreed", 4)
    audit = user.wattmesh("audit", "--rpc", RPC[3], "--genesis", first.audit["genesis"])
    (before,), (after,) = first.audit["communities"], audit["communities"]
    assert audit["ok"]
    assert (after["registry"], after["supply"]) == (before["registry"], before["supply"])
    assert after["days_settled"] > before["days_settled"]
    for date in (first.day["date"], day["date"]):
        words = ["wattmesh", "statement", "/devnet/home-1.yaml", date, "--json"]
        statement = json.loads(user.compose("exec", "-T", "home-1", *words).stdout)
        assert statement["matches"]
        assert statement["synthetic"]


def test_the_sdk_makes_the_same_containers_as_compose(user, first, second):
    now = user.containers()
    assert {name: setup_of(each) for name, each in now.items()} == {
        name: setup_of(each) for name, each in first.containers.items()
    }
    assert second.started["pids"] == [now[name]["State"]["Pid"] for name in VALIDATORS]


def test_up_again_starts_only_what_is_stopped(user, second):
    user.compose("stop", "validator-2")
    status = user.devnet("status")
    assert status["rpc"] == [RPC[0], *RPC[2:]]
    again = user.devnet("up")
    assert again["rpc"] == RPC
    assert set(again["pids"]) > set(status["pids"])


def test_a_home_that_ends_is_restarted(user, second):
    user.compose("exec", "-T", "home-2", "sh", "-c", "kill 1", check=False)
    user.wait_until(lambda: user.containers()["home-2"]["RestartCount"] == 1)
    user.wait_for_health()


def test_down_keeps_the_data_and_wipe_deletes_only_the_devnets(user, first, second):
    volumes = set(user.volumes())
    stopped = user.devnet("down")
    assert (stopped["running"], stopped["rpc"], stopped["pids"]) == (False, [], [])
    assert (user.containers(), set(user.volumes())) == ({}, volumes)

    user.engine.docker("volume", "create", "--label=com.docker.compose.project=wattmesh", "bystander")
    user.devnet("down", "--wipe")
    assert set(user.volumes()) == {"bystander"}
    gone = user.command("devnet", "status", "--docker", check=False)
    assert gone.returncode == 2
    assert "devnet up --docker" in gone.stderr


def test_a_taken_port_is_explained_and_a_later_up_starts_a_new_chain(user, first, second):
    clash = user.command("devnet", "up", "--docker", env={"WATTMESH_PORT_2": "8545"}, check=False)
    assert clash.returncode == 1
    assert "docker/.env" in clash.stderr
    assert "Traceback" not in clash.stderr

    fresh = user.devnet("up")
    assert fresh["rpc"] == RPC
    assert fresh["chain_id"] not in (None, first.audit["chain_id"])
    user.compose("down", "--volumes")
    assert (user.containers(), set(user.volumes())) == ({}, {"bystander"})
