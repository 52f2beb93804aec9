"""What a community of each version can do, and how it reads the contracts that it lacks."""

from tests.market.support import Market

from wattmesh_core.market.records import Call
from wattmesh_core.market.versions import ADDED, EXTENSIONS, NEWEST, UNUSED, Version, extensions_of


def test_each_version_has_its_powers():
    assert [Version.of(extensions_of(number)) for number in ADDED] == [
        Version(1, clears_live=False, takes_postings=False, takes_filings=False),
        Version(2, clears_live=True, takes_postings=True, takes_filings=True),
    ]
    assert extensions_of(NEWEST) == list(EXTENSIONS)


def test_an_upgrade_that_was_cut_off_gives_only_what_it_deployed():
    twin = Market("pooled").twin
    twin.extend("live")
    assert twin.version == Version(2, clears_live=True, takes_postings=False, takes_filings=False)


def test_a_lacking_contract_reads_as_a_real_one_that_was_never_used(devnet):
    with Market("pooled", urls=devnet.rpc, live=True) as new:
        old, home = Market("pooled").twin, new.addresses[0]
        takes = {"terms": (20250701,), "collected": (20250701, home)}
        takes |= dict.fromkeys(("pending", "successor", "predecessor"), (home,))
        calls = [Call(part, function, takes.get(function, ())) for part, function in UNUSED]
        calls.insert(3, Call("registry", "memberCount", ()))
        assert old.read_many(calls) == new.chain.read_many(calls)
        assert old.events("accounts", "Posted") == new.chain.events("accounts", "Posted") == []
