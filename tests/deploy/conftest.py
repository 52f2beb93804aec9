from functools import partial

import pytest
from tests.deploy.hosts import PACKAGES, PYTHONS, Hosts
from tests.engine import base_tarball, private_engine, require, side_by_side, wheelhouse


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    require(root=True, ssh="openssh-client")
    side_by_side(
        *(partial(wheelhouse, python) for python in PYTHONS.values()),
        *(partial(base_tarball, PACKAGES, suite) for suite in PYTHONS),
    )
    with private_engine() as engine:
        made = Hosts(engine, tmp_path_factory.mktemp("hosts"))
        made.prepare()
        yield made
