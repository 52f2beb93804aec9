"""The compose definition and `wattmesh devnet --docker`, as far as they need no engine."""

import os
import re
import shutil
import sys

import pytest
from tests.engine import run
from tests.engine.host import CHECKOUT

from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.compose.definition import Definition, find_folder, read_settings
from wattmesh_agent.service.config import HomeConfig
from wattmesh_core.errors import InputError
from wattmesh_core.service.config import load_config


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("WATTMESH_", "COMPOSE_", "DOCKER_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none.sock")
    (tmp_path / "orchestrator" / "wattmesh").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(CHECKOUT / "docker", tmp_path / "docker")


def load(folder):
    return Definition.load(folder, read_settings(folder))


def devnet(*arguments):
    return run(sys.executable, "-m", "wattmesh", "devnet", *arguments, "--docker", check=False)


def test_the_clone_around_the_working_directory_comes_first(folder, monkeypatch):
    monkeypatch.chdir(folder / "devnet")
    assert find_folder() == folder
    monkeypatch.chdir("/")
    assert find_folder() == CHECKOUT / "docker"


def test_a_plain_build_and_compose_have_the_same_bases(folder):
    defaults = dict(re.findall(r'^ARG (\w+)="?([^"\n]*)', (folder / "Dockerfile").read_text(), re.MULTILINE))
    builds = [service.build for service in load(folder).services.values() if service.build]
    assert [build.args for build in builds] == [defaults, defaults]


def test_the_environment_overrides_the_env_file(folder, monkeypatch):
    monkeypatch.setenv("WATTMESH_PORT_2", "9000")
    ports = [port for service in load(folder).services.values() for port in service.ports]
    assert sorted(ports) == [f"127.0.0.1:{port}:8545" for port in (8545, 8547, 8548, 9000)]


def test_each_home_has_a_service_and_a_config_with_synthetic_data(folder):
    services = load(folder).services
    homes = {name for name, service in services.items() if service.labels["wattmesh.role"] == "home"}
    configs = {path.stem: load_config(path, HomeConfig) for path in (folder / "devnet").glob("home-*.yaml")}
    assert homes == set(configs) == set(services["enrol"].depends_on) & homes
    assert all(config.meter.synthetic for config in configs.values())
    assert len(load_config(folder / "devnet" / "aggregator.yaml", AggregatorConfig).rpc) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("read_only: true", "mem_limit: 1g", "services.setup.mem_limit"),
        ("${WATTMESH_SPEED}", "${SPEED}", "SPEED is not set"),
        ("${WATTMESH_SPEED}", "${SPEED:-1}", "use `docker compose`"),
        ("${WATTMESH_PORT_1}", "70000", "services.validator-1.ports"),
        ("home-4: {condition", "home-5: {condition", "home-5, which is no service"),
        ("home-4: {condition", "clock: {condition", "Break the circle"),
        ("  home-4: *volume\n", "", "services.home-4.volumes: add home-4"),
        ("{wattmesh.role: clock}", "{}", "services.clock: add the label"),
        ('{wattmesh.devnet: "1"}', "{}", "add the label wattmesh.devnet"),
        ("cap_drop: [ALL]", "cap_drop: [ALL", "line "),
    ],
)
def test_a_mistake_in_the_file_is_named(folder, old, new, message):
    path = folder / "compose.yaml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"compose.yaml: .*{re.escape(message)}"):
        load(folder)


@pytest.mark.parametrize("action", ["up", "status", "down"])
def test_without_an_engine_the_error_says_what_to_do(folder, action):
    result = devnet(action)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith("Error: No Docker engine answers")
    assert "DOCKER_HOST" in result.stderr


@pytest.mark.parametrize("option", [("--validators", "5"), ("--observers", "1"), ("--dir", "here")])
def test_an_option_that_the_compose_file_decides_is_refused(folder, option):
    result = devnet("up", *option)
    assert result.returncode == 2
    assert f"{option[0]} does not apply to --docker" in result.stderr
