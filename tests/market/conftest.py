import pytest

from wattmesh.simulation.options import PROTOCOLS


@pytest.fixture(params=PROTOCOLS)
def protocol(request):
    return request.param
