"""Invoices, read back from their PDF, their table and a mail server."""

import csv
import email
import email.policy
import socket

import pypdfium2
import pytest
from aiosmtpd.controller import Controller
from tests.books.office import ISSUER, july

from wattmesh.aggregator.invoices import issuing
from wattmesh.aggregator.operator import Operator
from wattmesh_core.chain.connection import ChainError

ODD = '=1+1 <b>Łukasz</b> & (Sons) ../\\ "Ж"'


@pytest.fixture
def office(open_office):
    """June has two days. Each hour Ash draws 3 kWh, of which Birch gives 2 at 0.19."""
    billing = {"fee": 0.02, "standing_charge": 0.5, "vat": 0.19}
    office = open_office(july(-1), billing=billing, invoices=ISSUER)
    office.admit("Ash", "--meter-id", "m1", kw=3), office.admit("Birch", kw=-2)
    office.enter("Ash", postal_address="2 Elm Street\n12345 Greenton", email="ash@example.org")
    office.do("pay-in", "Ash", 10, "--reference", "deposit")
    office.go_to(july(2))
    return office


def text_of(office, row):
    pages = pypdfium2.PdfDocument(office.folder / "out" / row["file"])
    return " ".join(" ".join(page.get_textpage().get_text_range() for page in pages).split()).replace(
        "\N{MINUS SIGN}", "-"
    )


def files(office):
    return {path.name: path.read_bytes() for path in (office.folder / "out").iterdir()}


def refusal(office, month):
    return office.refusal("invoices", "--month", f"2025-{month:02d}", "--out", office.folder / "out")


def test_an_invoice_and_a_credit_note_worked_by_hand(office):
    issued = office.invoices(6)
    for words in (
        "Elm Street Energy 1 Elm Street, 12345 Greenton · Tax id DE123456789 Ash 2 Elm Street 12345 Greenton",
        "Invoice WM-000001 Issued 2025-07-02 · Supplied 2025-06-29 to 2025-06-30 · Meter m1",
        "grid 48.00 kWh 0.3000 19 % 14.40",
        "with you 96.00 kWh 0.1900 19 % 18.24",
        "energy 96.00 kWh 0.0200 19 % 1.92",
        "2 days 0.5000 19 % 1.00",
        "VAT at 19 % on 35.56 6.76 Total 42.32",
        "Opening balance 0.00 Paid in, booked 2025-06-28: deposit 10.00",
        "This invoice -42.32 Closing balance -32.32",
        "pay 32.32 EUR by 2025-07-16 to DE89 3704 0044 0532 0130 00, with the reference WM-000001",
    ):
        assert words in text_of(office, issued["Ash"])
    for words in ("Credit note WM-000002", "96.00 kWh -0.1900 0 % -18.24", "Total -17.05"):
        assert words in text_of(office, issued["Birch"])
    assert issued["summary"] == {
        "takings": 25.27,
        "vat": {"19 %": 6.95},
        "grid": 14.4,
        "community": 3.92,
        "to_collect": 32.32,
        "members_credit": 17.05,
        "bank": 10,
    }


def test_an_invoice_never_changes_and_a_correction_goes_on_the_next(office):
    assert "settled only up to 2025-07-01" in refusal(office, 7)
    office.back_up()
    office.invoices(6)
    first = files(office)
    office.do("correct", office.official(july(0), july(0), m1=4))
    office.do("refund", "Ash", 1, "--reference", "outage")
    office.enter("Ash", postal_address="9 Oak Lane")
    for name in ("Ash", "Birch"):
        office.do("leave", name, "--on", july(1))
    office.go_to(july(4))
    assert (office.invoices(6)["changed"], files(office)) == (False, first)
    office.restore()
    assert "cannot be written again" not in office.say(
        "invoices", "--month", "2025-06", "--out", office.folder / "out"
    )
    assert files(office) == first

    office.go_to(july(32))
    assert "2025-07 is next" in refusal(office, 8)
    assert "lost with a backup" in refusal(office, 7)
    office.enter("Ash", postal_address="9 Oak Lane")
    ash = office.invoices(7)["Ash"]
    for words in (
        "9 Oak Lane",
        "WM-000003",
        "June 2025 Energy bought from the grid 24.00 kWh 19 % 7.20",
        "outage -1.00",
    ):
        assert words in text_of(office, ash)
    assert (ash["opening"], ash["closing"]) == (-32.32, round(office.members()["Ash"], 2))


def test_a_run_that_was_cut_off_leaves_no_gap(office, monkeypatch):
    send, sent = Operator.send, []

    def cut_off(operator, community, calls):
        if sent:
            raise ChainError("cut off")
        sent.append(send(operator, community, calls))

    with monkeypatch.context() as patch:
        patch.setattr(issuing, "INVOICE_BATCH", 1)
        patch.setattr(Operator, "send", cut_off)
        office.say("invoices", "--month", "2025-06", "--out", office.folder / "out", exit_code=1)
    rows = office.invoices(6)["invoices"]
    assert [(row["number"], row["name"]) for row in rows] == [("WM-000001", "Ash"), ("WM-000002", "Birch")]


def test_a_member_is_late_only_after_the_due_date(office):
    assert office.warnings() == []
    office.invoices(6)
    office.site.set_time(july(16), 23)
    assert office.warnings() == []
    office.site.set_time(july(17), 0)
    assert office.warnings() == ["Ash owes 32.32."]
    office.do("pay-in", "Ash", "32.32", "--reference", "June")
    assert office.warnings() == []


def test_a_name_that_the_font_lacks_is_named_before_anything_is_issued(office):
    office.enter("Ash", name="山田")
    assert "font lacks letters for 山田" in refusal(office, 6)


def test_each_is_sent_once_and_a_name_stays_text(office):
    letters = []

    class Inbox:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            envelope.rcpt_tos.append(address)
            return "550 unknown" if "wrong" in address else "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            letters.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    office.enter("Birch", email="wrong@example.org")
    office.enter("Ash", name=ODD)
    office.restart(
        invoices=ISSUER | {"email": {"host": "127.0.0.1", "port": port, "sender": "us@example.org"}}
    )
    office.back_up()
    server = Controller(Inbox(), "127.0.0.1", port, server_hostname="localhost", ready_timeout=60)
    server.start()
    try:
        issued = office.invoices(6, "--send")
        office.restore()
        office.invoices(6, "--send")
        assert len(letters) == 1
        office.enter("Birch", email="birch@example.org")
        office.invoices(6, "--send")
    finally:
        server.stop()
    assert [each["To"] for each in letters] == ["ash@example.org", "birch@example.org"]
    assert f"Dear {ODD}," in letters[0].get_body().get_content()
    assert next(letters[0].iter_attachments()).get_content() == files(office)[issued[ODD]["file"]]
    assert ODD in text_of(office, issued[ODD])
    with (office.folder / "out" / "invoices-2025-06.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["name"] == f"'{ODD}"


def test_a_host_without_matplotlib_has_a_font_too(office, monkeypatch):
    monkeypatch.setattr("wattmesh.aggregator.invoices.pdf.find_spec", lambda _: None)
    office.enter("Ash", name="Müller")
    text = text_of(office, office.invoices(6)["Müller"])
    assert all(words in text for words in ("Müller", " · Meter m1", "Closing balance -32.32"))
