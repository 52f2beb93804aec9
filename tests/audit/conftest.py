from types import SimpleNamespace

import pytest
from tests.audit.support import ask
from tests.market.support import Market

from wattmesh.devnet import Devnet
from wattmesh.twin.community import MARKETS
from wattmesh_core.market.fixed import TOKEN


@pytest.fixture(scope="package")
def history():
    """A chain that no test adds to, with one paid day of each protocol. The homes cannot pay in full."""
    with Devnet.start(4) as network:
        markets = {}
        for protocol in MARKETS:
            with Market(protocol, urls=network.rpc, funds=TOKEN // 100) as market:
                market.open(energy_tolerance=10**7, price_tolerance=10**7).finish()
                market.refused("NotAggregator", market.signers[0], "token", "mint", market.addresses, 1)
                market.settle()
                markets[protocol] = market
        yield SimpleNamespace(network=network, url=network.rpc[0], markets=markets)


@pytest.fixture(params=MARKETS)
def protocol(request):
    return request.param


@pytest.fixture
def find(history, protocol):
    """Gives the last log of an event in the protocol's community."""

    def last_log(part, event):
        chain = history.markets[protocol].chain
        topics = [chain.artifacts[part].topic(event)]
        query = {"fromBlock": "0x0", "address": chain.addresses[part], "topics": topics}
        return ask(history.url, "eth_getLogs", query)[-1]

    return last_log


@pytest.fixture
def lone():
    """One validator of the test's own: an audit reads the whole chain, with all that other tests left."""
    with Devnet.start(1) as network:
        yield network
