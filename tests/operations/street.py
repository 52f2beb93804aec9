"""A community of version 2 on a chain, whose service is polled by hand and whose homes are bare keys."""

from datetime import date, timedelta

import numpy as np
from tests.operations.support import ZONE, invoke, invoke_json

from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.service import Aggregator
from wattmesh_core.account import Signer
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import Connection
from wattmesh_core.market.records import day_number

FIRST = date(2016, 9, 2)


class Street:
    """Each home draws 1 kW at 0.25, and so pays 6 a day. It is noon, and tomorrow is `FIRST`."""

    def __init__(self, site, rpc, **keys):
        self.site, self.rpc, self.today = site, rpc, FIRST - timedelta(1)
        site.set_time(self.today, 12)
        settings = {"version": 2, "timezone": ZONE.key, "tariff": {"energy_price": 0.25, "peak_price": 0}}
        self.config = site.configure("aggregator", rpc, **settings, **keys)
        self.do("found")
        self.restart()
        self.chain = Community(Connection([rpc]), self.operator.registry)

    def close(self):
        self.chain.close()

    def restart(self):
        self.operator = Operator(self.config)
        self.service = Aggregator(self.operator)

    def do(self, command, *args):
        return invoke_json("aggregator", command, self.config, *args)

    def refusal(self, command, *args):
        result = invoke("aggregator", command, self.config, *args)
        assert result.exit_code == 2, result.output
        return result.stderr

    def admit(self, name, *options):
        home = Signer()
        self.do("admit", home.address, "--name", name, *options)
        return home

    def poll(self):
        for _ in range(2):
            self.service.poll(self.chain)

    def report(self, home, day):
        readings = Readings.of(bytes(32), np.ones(24)).encode()
        key = self.chain.read("registry", "sealingKey")
        self.chain.transact(home, report_call(readings, key, day_number(day), home.address))

    def next_day(self, *reporting):
        """To tomorrow's noon. The homes report today as soon as it has ended."""
        self.poll()
        self.today += timedelta(1)
        self.site.set_time(self.today, 0)
        for home in reporting:
            self.report(home, self.today - timedelta(1))
        self.poll()
        self.site.set_time(self.today, 12)
        self.poll()

    def members(self, key):
        return {row["name"]: row[key] for row in self.do("members")["members"]}
