import pytest
from tests.deploy.hosts import Hosts
from tests.engine import private_engine, require, wheelhouse


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    from wattmesh.deploy.package import host_requirements

    require(root=True, ssh="openssh-client")
    wheels = wheelhouse(host_requirements())
    with private_engine() as engine:
        made = Hosts(engine, tmp_path_factory.mktemp("hosts"), wheels)
        made.prepare()
        yield made
