from contextlib import ExitStack, closing
from functools import cache

import pytest
from tests.release import community, studies
from tests.release.install import CHECKOUT, RELEASES, Install, has_todays_node, unpack
from tests.release.live_community import LiveSite

SITES = {site.version: site for site in (community.Site, LiveSite)}


@pytest.fixture(scope="session")
def installed():
    """Gives a release's installation, which is started once."""
    with ExitStack() as stack:
        yield cache(lambda commit: stack.enter_context(closing(Install(unpack(commit), RELEASES[commit]))))


# A release's tests share its stored community, so they are kept on one worker.
@pytest.fixture(
    scope="session",
    params=[pytest.param(commit, marks=pytest.mark.xdist_group(commit)) for commit in RELEASES],
)
def release(request, installed):
    return installed(request.param)


def pytest_collection_modifyitems(items):
    """Applies `only`. With shorter lists of parameters, pytest would set each release up several times."""

    def is_wanted(item):
        commit = getattr(getattr(item, "function", None), "only_release", None)
        return commit is None or commit == item.callspec.params["release"]

    items[:] = filter(is_wanted, items)


@pytest.fixture
def older_node(release):
    """For tests that hold the release's node against today's."""
    if has_todays_node(release.root):
        pytest.skip("Today's node has the same sources as this release's.")
    return release.node


@pytest.fixture(scope="session")
def today():
    with closing(Install(CHECKOUT)) as install:
        yield install


@pytest.fixture(scope="session")
def stored_study(release, tmp_path_factory):
    """A folder with meter files, and the scenarios and results that the release wrote."""
    return studies.store(release, tmp_path_factory.mktemp("study"), release.version)


@pytest.fixture(scope="session")
def stored_replay(release, tmp_path_factory):
    """A folder with a scenario and the release's replay of it. Version 1 had no replay."""
    folder = tmp_path_factory.mktemp("replay")
    if release.version >= 2:
        studies.replay(release, folder)
    return folder


@pytest.fixture(scope="session")
def stored_community(release, tmp_path_factory):
    """The site of a community that the release ran, and that was cut off in the middle of a market."""
    return community.store(SITES[release.version](release, tmp_path_factory.mktemp("community")))
