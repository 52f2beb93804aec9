import pytest
from tests.deploy.hosts import PACKAGES, Hosts
from tests.engine import base_tarball, private_engine, require, side_by_side, wheelhouse


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    require(root=True, ssh="openssh-client")
    wheels, _ = side_by_side(wheelhouse, lambda: base_tarball(PACKAGES))
    with private_engine() as engine:
        made = Hosts(engine, tmp_path_factory.mktemp("hosts"), wheels)
        made.prepare()
        yield made
