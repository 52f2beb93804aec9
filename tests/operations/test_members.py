"""Members, their money and keys, and backups, through the operator's commands."""

import re
from datetime import datetime, timedelta

import pytest
import yaml
from openpyxl import Workbook
from tests.operations.street import FIRST
from tests.operations.support import invoke, invoke_json

from wattmesh.aggregator.members.sheet import read_members
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.recovery import succession
from wattmesh.aggregator.recovery.backup import MAGIC
from wattmesh_agent.service.store import Membership, Store
from wattmesh_core.account import Signer
from wattmesh_core.chain.connection import ChainError
from wattmesh_core.errors import InputError

HOME = "0x" + "ab" * 20


def test_members_pay_for_their_own_days_alone_under_whatever_key(street):
    ash, birch = street.admit("Ash", "--meter-id", "007"), street.admit("Birch")
    cedar = street.admit("Cedar", "--on", FIRST + timedelta(2))
    street.do("pay-in", "ash", "20", "--reference", "bank 1")
    assert street.do("leave", "Birch", "--on", FIRST)["changed"]
    assert street.members("state") == {"Ash": "member", "Birch": "leaving", "Cedar": "joining"}
    street.next_day()
    assert "has opened" in street.refusal("admit", HOME, "--on", FIRST)
    street.next_day(ash, birch)

    new = Signer()
    assert [street.do("move", "007", new.address)["changed"] for _ in range(2)] == [True, False]
    assert street.members("balance") == {"Ash": 14, "Birch": -6, "Cedar": 0}
    assert "replaced" in street.refusal("admit", ash.address)
    assert "settled" in street.refusal("leave", "Ash", "--on", FIRST - timedelta(1))
    street.next_day(new)
    street.restart()
    street.next_day(new, cedar)
    assert street.members("balance") == {"Ash": 2, "Birch": -6, "Cedar": -6}
    assert street.members("state") == {"Ash": "member", "Birch": "left", "Cedar": "member"}
    assert street.members("last_contact") == {
        "Ash": "2016-09-05",
        "Birch": "2016-09-03",
        "Cedar": "2016-09-05",
    }
    account = street.do("account", "Ash")
    assert [(line["amount"], line["reference"]) for line in account["lines"]] == [
        (20, "bank 1"),
        *[(-6, "")] * 3,
    ]
    assert account["funded"] == 0
    assert street.do("account", "Birch")["final"]
    status = invoke_json("status", "--rpc", street.rpc, "--registry", street.operator.registry)
    assert status["arrears"] == {birch.address: 6, cedar.address: 6}
    street.do("pay-in", "Cedar", "1", "--reference", "bank 2")
    text = invoke("status", "--config", street.config).stdout
    assert re.findall(r"\w+ owes [\d.]+\d", text) == ["Birch owes 6.00", "Cedar owes 5.00"]
    assert "missing" not in text
    street.site.set_time(street.today + timedelta(1), 1)
    assert "missing Ash" in invoke("status", "--config", street.config).stdout

    config = street.site.configure("home", street.rpc, meter={"file": "home.csv"})
    Store(street.site.folder / "home").membership.save(
        Membership(registry=street.operator.registry, address=new.address, chain_id=1)
    )
    assert "former key, at 6.00" in invoke("statement", config, FIRST).stderr


def test_founding_asks_whether_members_keep_their_supplier(site, devnet):
    for name, keys in (("silent", {}), ("told", {"billing": {"own_supplier": False}})):
        config = site.configure("aggregator", devnet.rpc[0], key_file=f"{name}.key", **keys)
        invoke("key", site.folder / f"{name}.key")
        assert ("own supplier?" in invoke("aggregator", "found", config).stderr) == (not keys)


def test_days_that_opened_before_a_leaver_could_be_removed_are_not_billed(street):
    home = street.admit("Ash")
    street.next_day()
    street.report(home, FIRST + timedelta(1))
    street.do("leave", "Ash", "--on", FIRST)
    street.next_day(home)
    street.next_day()
    assert [line["amount"] for line in street.do("account", "Ash")["lines"]] == [-6]
    assert street.members("balance") == {"Ash": -6}


def test_a_reference_counts_once_and_is_not_for_another_entry(street):
    street.admit("Ash"), street.admit("Birch")
    for number, (way, amount) in enumerate([("pay-in", "50"), ("refund", "0.25"), ("pay-out", "20")]):
        changes = [street.do(way, "Ash", amount, "--reference", number)["changed"] for _ in range(2)]
        assert changes == [True, False]
    for words in [("pay-in", "Ash", "51"), ("pay-in", "Birch", "50"), ("refund", "Ash", "50")]:
        assert "another entry" in street.refusal(*words, "--reference", 0)
    assert "30.25" in street.refusal("pay-out", "Ash", "31", "--reference", "new")
    assert "Did you mean 'Birch'" in street.refusal("pay-in", "Brich", "1", "--reference", "new")
    assert street.members("balance") == {"Ash": 30.25, "Birch": 0}


def test_a_new_aggregator_key_opens_old_reports_and_the_old_one_can_do_nothing(street, monkeypatch, tmp_path):
    home, old = street.admit("Ash"), street.operator.signer
    street.do("pay-in", "Ash", "10", "--reference", "bank 1")
    street.next_day()
    street.report(home, FIRST)
    with monkeypatch.context() as patch:
        patch.setattr(succession, "_retirements", lambda *_: (_ for _ in ()).throw(ChainError("cut off")))
        assert invoke("aggregator", "replace-key", street.config).exit_code == 1
    assert street.do("replace-key")["registry"] == street.operator.registry
    assert list(Operator(street.config).keys.history.sealing_secrets) == [old.address]
    assert invoke_json("key", tmp_path / "aggregator.key")["registry"] == street.operator.registry
    assert not any(street.chain.read("registry", "hasRole", role, old.address) for role in succession.ROLES)
    street.next_day()
    street.next_day(home)
    assert not street.do("pay-in", "Ash", "10", "--reference", "bank 1")["changed"]
    assert street.members("balance") == {"Ash": -2}
    old.save(tmp_path / "aggregator.key")
    assert "was replaced" in street.refusal("members")


def test_a_backup_restores_elsewhere_and_a_bad_one_touches_nothing(site, tmp_path, monkeypatch):
    monkeypatch.setattr("wattmesh.aggregator.recovery.backup._SCRYPT_ROUNDS", 16)
    outside, phrase, backup, new = (tmp_path / name for name in ("var/state", "phrase", "backup", "new"))
    config = site.configure("aggregator", "http://127.0.0.1:1", state_dir=str(outside))
    outside.mkdir(parents=True)
    (outside / "members.json").write_text(f'{{"members": [{{"address": "{HOME}", "name": "Ashworth"}}]}}')
    phrase.write_text("seven green lanterns\n")
    invoke_json("aggregator", "backup", config, backup, "--passphrase-file", phrase)
    good = backup.read_bytes()
    assert b"Ashworth" not in good
    assert invoke("aggregator", "backup", config, config, "--passphrase-file", phrase).exit_code == 2

    def restore():
        return invoke("aggregator", "restore", backup, new, "--passphrase-file", phrase)

    for content in (b"", good[: len(MAGIC) + 3], good[:-1], good[:50] + bytes([good[50] ^ 1]) + good[51:]):
        backup.write_bytes(content)
        assert (restore().exit_code, new.exists()) == (2, False)
    backup.write_bytes(good)
    Signer().save(new / "aggregator.key")
    assert (restore().exit_code, len(list(new.iterdir()))) == (2, 1)
    (new / "aggregator.key").unlink()
    assert restore().exit_code == restore().exit_code == 0
    restored = Operator(new / "aggregator.yaml")
    assert restored.signer.address == site.addresses["aggregator"]
    assert restored.members.load()[0].name == "Ashworth"
    assert not yaml.safe_load(restored.path.read_text())["state_dir"].startswith("/")
    phrase.write_text("seven red lanterns")
    assert "passphrase is wrong" in restore().stderr


def test_a_spreadsheet_is_read_as_people_save_it(tmp_path):
    text = (
        f'Our street\r\nName;Meter ID;Address;Joined\r\n"Müller; A.";007;{HOME.upper()};2025-07-15\r\n;;;\r\n'
    )
    (tmp_path / "a.csv").write_bytes(text.encode("cp1252"))
    book = Workbook()
    for row in (
        ["name", "meter_id", "address", "joined"],
        ["Müller; A.", "007", HOME, datetime(2025, 7, 15)],
    ):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (member,) = read_members(tmp_path / "a.csv")
    assert [member] == read_members(tmp_path / "a.xlsx")
    assert (member.name, member.meter_id, member.address, member.joined.day) == (
        "Müller; A.",
        "007",
        HOME,
        15,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"name,adress\nAsh,{HOME}", "Did you mean 'address'"),
        ("name,address\nAsh,7 Elm Street", ":2: '7 Elm Street' is not an address"),
        (f"name,address\nAsh,{HOME}\nBirch,{HOME}", ":3: .* stands twice"),
        (f"address,joined\n{HOME},03/04/2025", "not a date"),
        (f"address,meter_id\n{HOME},1.23E+17", "lost digits"),
        ("name,address\n", "no member"),
    ],
)
def test_a_faulty_spreadsheet_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_members(tmp_path / "a.csv")
