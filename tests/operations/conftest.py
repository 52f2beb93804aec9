from contextlib import closing

import pytest
from tests.operations.street import Street
from tests.operations.support import Site


@pytest.fixture
def site(tmp_path):
    with closing(Site(tmp_path)) as made:
        yield made


@pytest.fixture
def street(site, devnet):
    with closing(Street(site, devnet.rpc[0])) as made:
        yield made
