"""Whatever the operator does, the books agree with a plain model that knows who had which meter when."""

import random
from collections import Counter
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import pytest
from tests.books.bank import Booking, write_camt, write_csv
from tests.books.office import DAY, ISSUER, july

from wattmesh_core.account import Signer

FIRST, LAST = july(-6), july(4)
VAT, STANDING = 0.19, 0.11


@dataclass
class Tenant:
    name: str
    meter: str
    key: Signer | None
    joined: date
    left: date = date.max
    paid: float = 0
    agent_from: date = date.min


class History:
    """Nobody exports, so a day costs what its own meter read."""

    def __init__(self, office, seed):
        self.office, self.random, self.tenants = office, random.Random(seed), []
        self.official, self.bookings = {}, []
        for _ in range(2):
            self.join()
        office.poll()
        office.back_up()

    def pick(self, present=False):
        tenants = [each for each in self.tenants if each.joined <= self.office.today + DAY]
        tenants = [each for each in tenants if not present or each.left == date.max]
        return self.random.choice(tenants) if tenants else None

    def join(self, meter=None, day=None):
        name = f"T{len(self.tenants)}"
        meter, day = (
            meter or f"m{name}",
            day or self.office.today + DAY * (2 if self.office.today >= FIRST else 1),
        )
        if self.tenants and self.random.random() < 0.4:
            self.office.do("admit", "--name", name, "--meter-id", meter, "--on", day)
            self.tenants.append(Tenant(name, meter, None, day, agent_from=date.max))
            return
        self.tenants.append(
            Tenant(name, meter, self.office.admit(name, "--meter-id", meter, "--on", day), day)
        )

    def leave(self):
        """The first stays, so that each month has a bill."""
        if (tenant := self.pick(present=True)) and tenant is not self.tenants[0]:
            tenant.left = max(self.office.today + DAY * self.random.randrange(-1, 3), tenant.joined)
            self.office.do("leave", tenant.name, "--on", tenant.left)
            return tenant
        return None

    def change_tenant(self):
        if old := self.leave():
            self.join(old.meter, max(old.left + DAY, self.office.today + 2 * DAY))

    def move(self):
        if (tenant := self.pick(present=True)) and tenant.joined <= self.office.today:
            old, tenant.key = tenant.key, Signer()
            self.office.do("move", tenant.name, tenant.key.address)
            self.office.kw[tenant.key] = self.office.kw.pop(old, 1)
            tenant.agent_from = min(tenant.agent_from, self.office.today)

    def refund(self):
        tenant, amount = self.pick(), self.random.randrange(1, 5000) / 100
        reference = "--reference", self.random.random()
        self.office.do("refund", tenant.name, amount, *reference)
        if self.random.random() < 0.3:
            self.office.do("reverse", *reference)
        else:
            tenant.paid += amount

    def pay(self):
        """Amounts repeat, and each statement holds all payments so far."""
        for _ in range(2):
            tenant, amount = self.pick(), self.random.choice([Decimal(20), Decimal("33.33")])
            self.bookings.append(Booking(self.office.today, amount, tenant.name))
            write = self.random.choice([write_camt, write_csv])
            self.office.do("bank", write(self.office.folder / "statement", *self.bookings))
            tenant.paid += float(amount)

    def correct(self):
        meter, kw = self.pick().meter, self.random.randrange(1, 3000) / 1000
        first = max(FIRST, self.office.today - DAY * self.random.randrange(1, 6))
        self.office.do("correct", self.office.official(first, self.office.today - DAY, **{meter: kw}))
        self.official |= {(meter, day): kw for day in self.days() if day >= first}

    def back_up(self):
        self.office.back_up()

    def restore(self):
        asked = self.office.restore()
        for each in self.tenants if asked else ():
            self.office.do("admit", "--name", each.name, "--meter-id", each.meter)

    def days(self):
        return [FIRST + DAY * index for index in range((self.office.today - FIRST).days)]

    def cost(self, tenant, days):
        days = [day for day in days if tenant.joined <= day <= tenant.left]
        return sum(
            (7.2 * self.official.get((tenant.meter, day), day >= tenant.agent_from) + STANDING) * (1 + VAT)
            for day in days
        )

    def step(self):
        self.office.go_to(self.office.today + DAY)
        moves = [
            self.join,
            self.leave,
            self.change_tenant,
            self.move,
            self.pay,
            self.refund,
            self.back_up,
            self.restore,
        ]
        for move in self.random.sample(moves + [self.correct] * 2 * bool(self.days()), 2):
            move()

    def check(self):
        office = self.office
        balances = {each.name: each.paid - self.cost(each, self.days()) for each in self.tenants}
        assert office.members() == pytest.approx(balances, abs=1e-6)
        page = {each.member.name: each.balance / 1e18 for each in office.treasury.look(office.chain)}
        assert page == pytest.approx(balances, abs=1e-6)
        return balances


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))]
)
def test_each_meters_day_is_billed_once_and_every_view_agrees(open_office, seed):
    billing = {"vat": VAT, "standing_charge": STANDING, "posting": ["day", "month"][seed % 2]}
    office = open_office(FIRST, billing=billing, invoices=ISSUER)
    history = History(office, seed)
    while office.today < LAST:
        history.step()
        balances = history.check()
        if office.today == july(2):
            june = office.invoices(6, "--anyway")
            later = {each.name: history.cost(each, [july(1)]) for each in history.tenants}
            for row in june["invoices"]:
                assert row["closing"] == round(balances[row["name"]] + later[row["name"]], 2)
    again = office.invoices(6)
    assert again["invoices"] == june["invoices"]
    assert again["summary"]["bank"] == float(sum(each.amount for each in history.bookings))
    days = Counter()
    for month in ("2025-06", "2025-07"):
        for row in office.do("statements", "--month", month, "--out", office.folder / "statements")[
            "members"
        ]:
            assert row["balance"] == pytest.approx(balances[row["name"]], abs=0.0051)
            days[row["name"]] += row["days"]
    for each in history.tenants:
        assert days[each.name] == sum(each.joined <= day <= each.left for day in history.days())
        account = office.do("account", each.name)
        assert (account["balance"], account["funded"]) == pytest.approx((balances[each.name], 0), abs=1e-6)

    for each in (each for each in history.tenants if each.left == date.max):
        each.left = max(each.joined, LAST)
        office.do("leave", each.name, "--on", each.left)
    office.go_to(july(32))
    balances, rows = history.check(), june["invoices"] + office.invoices(7, "--anyway")["invoices"]
    assert [row["number"] for row in rows] == [f"WM-{index + 1:06d}" for index in range(len(rows))]
    for each in history.tenants:
        own = [row for row in rows if row["name"] == each.name]
        assert [row["opening"] for row in own[1:]] == [row["closing"] for row in own[:-1]]
        assert not any(row["other"] for row in own)
        if each.left >= july(1):
            assert own[-1]["closing"] == round(balances[each.name], 2)
