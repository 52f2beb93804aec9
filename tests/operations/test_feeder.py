"""The feeder's limit in a running community's config and commands, on a real chain."""

from datetime import date

from tests.operations.support import ZONE, invoke, invoke_json, wait_for
from tests.operations.test_agent import broker  # noqa: F401

from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.service import Aggregator
from wattmesh_core.account import Signer
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.clearing import NO_LIMIT, Restriction
from wattmesh_core.market.records import day_number


def test_the_config_the_command_and_a_message_reach_the_chain(site, devnet, broker):  # noqa: F811
    site.set_time(date(2016, 9, 1), 13)
    config = site.configure(
        "aggregator", devnet.rpc[0], version=2, timezone=ZONE.key, mqtt=broker.keys, feeder={"import_kw": 23}
    )
    operator = Operator(config)
    operator.found()
    operator.admit([Signer().address])
    with community_at(devnet.rpc[:1], operator.registry) as chain:
        service = Aggregator(operator)
        service.poll(chain)
        terms = chain.live_terms(day_number(date(2016, 9, 2)))
        assert (set(terms.import_watts), terms.export_watts) == ({23_000}, ())
        said = invoke_json("aggregator", "limit", config, "--import-kw", 9.5, "--minutes", 90)
        assert chain.read("live", "restriction") == (said["start"], said["start"] + 5400, 9500, NO_LIMIT)
        assert invoke("aggregator", "limit", config, "--import-kw", -1, "--minutes", 90).exit_code == 2
        invoke_json("aggregator", "limit", config, "--minutes", 0)
        assert chain.read("live", "restriction") == Restriction()

        def restriction():
            service.poll(chain)
            return Restriction(*chain.read("live", "restriction"))

        with service.broker, broker.watch() as (client, seen):
            wait_for(lambda: "wm/availability" in seen, "the aggregator's connection")
            client.publish("wm/limit", "rubbish", qos=1)
            client.publish("wm/limit", '{"export_kw": 0, "minutes": 10}', qos=1)
            wait_for(lambda: restriction().end, "the message's limit")
        start, end, *watts = restriction()
        assert (end - start, watts) == (600, [NO_LIMIT, 0])
