from contextlib import closing

import pytest
from tests.release import community, studies
from tests.release.install import CHECKOUT, Install, unpack

# Each released commit, and the folder of artifacts/ that keeps its contracts.
RELEASES = {"1d024c9": "v1"}


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    with closing(Install(unpack(request.param))) as install:
        yield install


@pytest.fixture(scope="session")
def kept_version(release):
    return RELEASES[release.root.name]


@pytest.fixture(scope="session")
def today():
    with closing(Install(CHECKOUT)) as install:
        yield install


@pytest.fixture(scope="session")
def stored_study(release, tmp_path_factory):
    """A folder with meter files, and the scenarios and results that the release wrote."""
    return studies.store(release, tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def stored_community(release, tmp_path_factory):
    """The folder of a community that the release ran, and that was cut off in the middle of a market."""
    return community.store(release, tmp_path_factory.mktemp("community"))
