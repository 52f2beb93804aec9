"""SEPA orders, and the bank's statements of them."""

from decimal import Decimal
from importlib.resources import files

import pytest
import xmlschema
from tests.books.bank import Booking, account, carried_out, mandate, write_camt, write_csv
from tests.books.office import ISSUER, july
from tests.operations.test_page import CALM

from wattmesh.aggregator.bank.sepa import DEBITS, TRANSFERS
from wattmesh.aggregator.bank.statement import read_statement
from wattmesh.aggregator.status.page import render
from wattmesh_core.errors import InputError

CEDAR = "Cédar <&> Söhne"


@pytest.fixture
def office(open_office):
    """June has one day, on which Ash and Cedar each owe 6.00, and Birch earns 4.80."""
    office = open_office(july(0), invoices=ISSUER)
    office.admit("Ash"), office.admit("Birch", kw=-1), office.admit(CEDAR)
    office.go_to(july(1))
    return office


def states(office, file, *options):
    return [each["state"] for each in office.do("bank", file, *options)["entries"]]


def test_debits_and_transfers_are_valid_and_come_back_as_payments(office):
    (
        office.enter("Ash", **mandate(1)),
        office.enter("Birch", iban=account(2)),
        office.enter(CEDAR, **mandate(3)),
    )
    orders = [office.folder / "out" / name for name in office.invoices(6)["orders"]]
    written = [path.read_bytes() for path in orders]
    for path, schema in zip(orders, (DEBITS, TRANSFERS), strict=True):
        xmlschema.validate(path, str(files("sepaxml") / "schemas" / f"{schema}.xsd"))
    (ash, cedar), (birch,) = (carried_out(path, july(1)) for path in orders)
    assert [(each.name, float(each.amount)) for each in (ash, birch, cedar)] == [
        ("Ash", 6),
        ("Birch", -4.8),
        ("Cedar + Sohne", 6),
    ]
    statement = write_camt(office.folder / "a.xml", [ash, cedar], birch, cedar.returned(july(1)))
    assert states(office, statement, "--dry-run") == states(office, statement) == ["new"] * 4
    assert office.members() == pytest.approx({"Ash": 0, "Birch": 0, CEDAR: -6})
    again = write_csv(office.folder / "a.csv", ash, cedar, birch, cedar.returned(july(1)))
    assert states(office, again) == states(office, statement) == ["booked before"] * 4
    assert office.invoices(6)["summary"]["bank"] == 1.2
    assert [path.read_bytes() for path in orders] == written

    standings = office.treasury.look(office.chain)
    page = render(CALM | {"members": standings, "steps": office.treasury.steps(standings)})
    for words in (
        "Done:</b> Take the",
        "To do:</b> Give the bank",
        "Cédar &lt;&amp;&gt; Söhne</td><td>-6.00",
    ):
        assert words in page


def test_what_is_unclear_is_listed_and_known_once_it_is_booked_by_hand(office):
    office.enter("Birch", iban=account(2))
    office.invoices(6)
    office.do("pay-in", "Ash", 7, "--reference", "cash")
    day, six = july(1), Decimal(6)
    statement = write_camt(
        office.folder / "a.xml",
        Booking(day, six, "A stranger"),
        Booking(day, six, "Somebody", text="invoice wm 000001"),
        Booking(day, six, "SÖHNE, CÉDAR"),
        Booking(day, Decimal(7), "Ash"),
        Booking(day, Decimal(8), "Birch", account(2), "WM-000001"),
        Booking(day, Decimal(-9), "Birch", account(2), "for the party"),
        version=2,
    )
    entries = office.do("bank", statement)["entries"]
    assert [each["problem"] for each in entries] == [
        "it fits no member",
        "",
        "",
        "it may be the one that you recorded as 'cash'",
        "it has Ash's invoice, and Birch's account",
        "it is no invoice's transfer or returned debit, or it includes a fee",
    ]
    office.do("pay-in", "Birch", 6, "--reference", entries[0]["reference"])
    assert states(office, statement) == ["booked before"] * 3 + ["unclear"] * 3
    assert office.members() == pytest.approx({"Ash": 7, "Birch": 10.8, CEDAR: 0})


def test_a_debit_is_not_made_twice_for_want_of_the_statement(office):
    office.enter("Ash", **mandate(1))
    office.invoices(6)
    office.go_to(july(32))
    assert "debit or transfer of Ash is not booked" in office.refusal(
        "invoices", "--month", "2025-07", "--out", office.folder / "out"
    )


@pytest.mark.parametrize(
    "text",
    [
        'date,amount,name\n2025-07-02,"-1,234.50",Ash',
        "Datum;Name;Umsatz;Soll/Haben\n02.07.2025;Ash;1.234,50;S",
        "Date,Name,Paid in,Paid out,Status\n2 Jul 2025,Ash,,€1234.50,\n3 Jul 2025,Ash,5,,Pending",
    ],
)
def test_a_table_is_read_as_banks_write_it(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_statement(tmp_path / "a.csv", "EUR", None, None) == [(july(2), -123450, "Ash", "", "")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,amount,name\n01/07/2025,5,Ash", "--date-order"),
        ("date,amount,name\n2025-07-01,1.000,Ash", ":2: .* one or a thousand"),
        ("date,name,amount\n2025-07-01,Ash,5,50", ":2: has more cells"),
        ("date,amount,name,currency\n2025-07-01,5,Ash,CHF", ":2: is in 'CHF'"),
        ("date,amount,name\n2025-07-01,,Ash", ":2: has no amount"),
        ("when,sum,who\n2025-07-01,5,Ash", "Name them date, amount"),
        ("<Document/>", "no CAMT.053"),
        (
            "<D><BkToCstmrStmt><Stmt><Acct><Id><IBAN>X</IBAN></Id></Acct></Stmt></BkToCstmrStmt></D>",
            "not of the account",
        ),
    ],
)
def test_a_faulty_statement_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=message):
        read_statement(tmp_path / "a", "EUR", ISSUER["iban"], None)
