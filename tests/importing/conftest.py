import pytest
from tests.importing.samples import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"
