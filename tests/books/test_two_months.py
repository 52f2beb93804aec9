"""Two months of twenty members, fifteen of them without a device, on a chain and by the docs' commands."""

import csv
import re
import shlex
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from tests.books.bank import carried_out, mandate, write_camt
from tests.books.office import DAY, ISSUER, Office, july
from tests.operations.support import invoke_json

from wattmesh.aggregator.operator import Operator
from wattmesh.devnet import Devnet
from wattmesh_core.account import Signer
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import Connection

pytestmark = pytest.mark.operations

DOCS = Path(__file__).parents[2] / "docs"
PAGES = ("first-day", "month", "invoices", "bank", "../member/meter-trouble")
TEXT = "".join((DOCS / "operator" / f"{page}.md").read_text() for page in PAGES)
KW = {f"m{number}": -3 if number in (0, 19) else 0.5 for number in range(20)}


def documented(start, **values):
    """Run the docs' first plain command that starts so, with `values` in place of its words."""
    lines = re.findall(rf"^wattmesh ({start}.*)$", TEXT, re.MULTILINE)
    line = next(each for each in lines if "--dry-run" not in each)
    return invoke_json(*(values.get(word, word) for word in shlex.split(line, comments=True)))


def test_readings_invoices_debits_a_return_and_the_audit(tmp_path, monkeypatch):
    """Each hour 6 of the 9 kWh that are drawn come from two roofs, at 0.20."""
    monkeypatch.chdir(tmp_path)
    issuer = yaml.safe_load((DOCS / "operator/invoices.md").read_text().split("```")[1].removeprefix("yaml"))
    issuer["invoices"]["creditor_id"] = ISSUER["creditor_id"]
    with Devnet.start(1) as devnet:
        office = Office(tmp_path, monkeypatch, rpc=devnet.rpc, billing={"vat": 0.2}, **issuer)
        documented("aggregator found")
        office.kw = {Signer(): KW[f"m{number}"] for number in range(5)}
        keys = [each.address for each in office.kw] + [""] * 15
        with (tmp_path / "members.csv").open("w", newline="") as file:
            rows = [
                {"name": f"N{n}", "address": keys[n], "meter_id": f"m{n}"} | mandate(n) for n in range(20)
            ]
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
        documented("aggregator admit")
        with closing(Community(Connection(devnet.rpc), Operator(office.config).registry)) as office.chain:
            returned = 0
            for month, first in (("2025-07", july(1)), ("2025-08", july(32))):
                office.go_to(first + 31 * DAY)
                documented(
                    "aggregator correct", **{"utility/*.csv": office.official(first, first + 30 * DAY, **KW)}
                )
                issued = documented("aggregator invoices", **{"2025-07": month, "july": month})
                assert [row["total"] for row in issued["invoices"]] == [-446.4, *[104.16] * 18, -446.4]
                assert issued["invoices"][7]["debited"] == 104.16 + returned
                assert issued["summary"]["grid"] == pytest.approx(744 * 3 * 0.3)
                debits, transfers = (
                    carried_out(tmp_path / month / name, office.today) for name in issued["orders"]
                )
                returns = [] if returned else [debits[6].returned(office.today)]
                write_camt(tmp_path / "statement.xml", debits, *transfers, *returns)
                assert [documented("aggregator bank")["changed"] for _ in range(2)] == [True, False]
                returned = 104.16 * len(returns)
                owed = {f"N{number}": -returned * (number == 7) for number in range(20)}
                assert office.members() == pytest.approx(owed, abs=0.005)
        summary = documented("aggregator invoices", **{"2025-07": month, "july": month})["summary"]
        assert summary["bank"] == pytest.approx(2 * summary["takings"])
        assert documented("audit", **{"http://127.0.0.1:8545": devnet.rpc[0]})["ok"]
