from functools import partial

import pytest
from tests.books.office import Office


@pytest.fixture
def open_office(tmp_path, monkeypatch):
    return partial(Office, tmp_path, monkeypatch)


@pytest.fixture
def office(open_office):
    return open_office()
