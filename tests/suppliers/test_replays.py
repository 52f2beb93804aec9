"""Replays with weather, a smart yardstick, fees, rules for batteries, several tariffs and a false bidder."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from tests.live.test_replay import meters, replayed, with_devices
from tests.operations.support import invoke

from wattmesh.scenario import load_scenario, write_scenario
from wattmesh.simulation.compare import compare_modes
from wattmesh.simulation.options import Options
from wattmesh_core.billing.config import BillingConfig
from wattmesh_core.errors import InputError


def billed(scenario, **billing):
    return replace(scenario, billing=BillingConfig(**billing))


def part_of(scenario, ids, days):
    homes = tuple(home for home in scenario.homes if home.id in ids)
    return replace(scenario, homes=homes, days=scenario.days[:days])


def replayed_from_day_15(scenario, **options):
    return replayed(scenario, first=scenario.days[14].slots.date, **options)


def worst(result, but=()):
    return max(bills.live - bills.alone for home, bills in result.homes.items() if home not in but)


@pytest.fixture(scope="module")
def spring(shared):
    return part_of(load_scenario(shared / "european-streets/spring"), "abcf", 16)


@pytest.fixture(scope="module")
def plain(spring):
    return replayed_from_day_15(spring)


@pytest.fixture(scope="module")
def mixed(shared):
    return part_of(load_scenario(shared / "mixed-streets/mixed-spring"), ("h01", "h02", "h03", "h10"), 16)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("winter", 0.82), ("spring", 0.87)])
def test_a_european_street_gets_most_of_the_gain_with_its_sun_forecast(shared, name, least):
    folder = shared / "european-streets" / name
    result = replayed(load_scenario(folder), forecast=folder / "sun-forecast.csv", workers=None)
    assert least <= result.gain <= 1
    assert result.bills["live"] < result.bills["smart"] < result.bills["shared"]
    assert worst(result) <= 0
    assert not [each for each in result.warnings if "peak" not in each]


@pytest.mark.slow
def test_a_street_of_three_tariffs_gains_by_merit_order_and_nobody_loses(shared):
    street = billed(load_scenario(shared / "mixed-streets/mixed-spring"), allocation="merit_order")
    result = replayed(street, workers=None)
    assert [result.bills[way] for way in ("alone", "shared")] == pytest.approx([546.5, 440.2], abs=0.05)
    assert result.bills["foresight"] < result.bills["live"] <= 285
    assert worst(result) <= 1


def test_smart_is_what_each_home_does_with_no_market(spring, plain):
    pair = replayed_from_day_15(part_of(spring, "ab", 15))
    assert pair.days[0].clearings == 0
    assert pair.bills["smart"] == pytest.approx(pair.bills["live"]) != pytest.approx(pair.bills["shared"])
    assert plain.bills["live"] < plain.bills["smart"] < plain.bills["shared"]


@pytest.mark.slow
def test_a_forecast_counts_from_the_day_before_and_not_earlier(spring, tmp_path):
    def with_dark(day):
        rows = [f"{start.isoformat()},a,0" for start in spring.days[day].slots.starts]
        (tmp_path / "dark.csv").write_text("\n".join(["time,home,renewable_kwh", *rows]))
        first, last = (spring.days[at].slots.date for at in (13, 14))
        return meters(
            replayed(part_of(spring, "abf", 16), first=first, last=last, forecast=tmp_path / "dark.csv")
        )

    tomorrow, later = with_dark(14), with_dark(15)
    with_none = meters(replayed(part_of(spring, "abf", 16), first=spring.days[13].slots.date))
    assert np.array_equal(later[:, :24], with_none[:, :24])
    assert not np.allclose(tomorrow[0, :48], with_none[0, :48], atol=0.5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["time,home,renewable_kwh", "2031-01-01T00:00Z,a,1"], "has no forecast from"),
        (["time,home,renewable_kwh", "2031-01-01T00:00Z,ab,1"], r"f.csv:2: the home 'ab' is not in"),
        (["time,home,renewable_kwh", "2031-01-01T00:00Z,a,-1"], "f.csv:2: renewable_kwh: -1 is out of range"),
        (["time,home,energy_price", "2031-01-01T00:00Z,a,1"], "Add one of the columns"),
        (
            ["time,home,outdoor_c", "2031-01-01T00:00Z,a,1", "2031-01-01T00:00Z,a,2"],
            "f.csv:3: an earlier row",
        ),
    ],
)
def test_a_bad_forecast_file_is_refused_with_its_place(spring, tmp_path, rows, message):
    (tmp_path / "f.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match=message):
        replayed_from_day_15(spring, forecast=tmp_path / "f.csv")


@pytest.mark.slow
def test_fees_and_vat_are_in_the_bills_and_a_floor_moves_the_gain_to_the_owners(spring, plain):
    taxed = replayed_from_day_15(billed(spring, vat=0.2, fee=0.02, standing_charge=0.1, posting="month"))
    bought = sum(day.tariff.energy_price @ day.alone["f"].net_kwh.clip(min=0) for day in plain.days)
    assert taxed.homes["f"].alone == pytest.approx(plain.homes["f"].alone + 0.2 * bought)
    assert taxed.homes["f"].shared > plain.homes["f"].shared + 2 * 0.12
    assert worst(taxed) <= 1
    floored = replayed_from_day_15(billed(spring, floor=0.16))
    assert floored.homes["b"].live > plain.homes["b"].live  # It alone has no panels.
    assert floored.homes["f"].live < plain.homes["f"].live
    assert worst(floored) <= 1
    for day in floored.days:
        assert (day.price >= np.minimum(0.16, day.tariff.energy_price) - 1e-9).all()


@pytest.mark.slow
def test_batteries_keep_the_rule_of_their_owner_or_of_the_community(shared):
    winter = part_of(load_scenario(shared / "european-streets/winter"), "abcf", 26)

    def breaches(scenario):
        result = replayed(scenario, first=winter.days[24].slots.date)
        street = meters(result).sum(axis=0)
        stores = np.hstack([[day.live[home].kwh["battery"] for home in "ac"] for day in result.days])
        own = meters(result)[[0, 2]]
        from_grid = np.minimum(np.minimum(stores, own), street).clip(min=0).sum()
        to_grid = -np.maximum(np.maximum(stores, own), street).clip(max=0).sum()
        return from_grid > 1, to_grid > 1, result.bills["foresight"]

    free = breaches(winter)
    owners = breaches(with_devices(winter, "battery", charge_from="neighbours"))
    community = breaches(billed(winter, batteries={"feed_grid": False}))
    assert [each[:2] for each in (free, owners, community)] == [
        (True, True),
        (False, owners[1]),
        (True, False),
    ]
    assert free[2] < min(owners[2], community[2])


@pytest.mark.slow
def test_each_home_is_steered_by_its_own_tariff_and_the_chain_bills_the_same(mixed):
    pro_rata, merit = (
        replayed_from_day_15(billed(mixed, allocation=way)) for way in ("pro_rata", "merit_order")
    )
    assert merit.bills["foresight"] < merit.bills["live"] < pro_rata.bills["live"] < pro_rata.bills["smart"]
    assert max(worst(merit), worst(pro_rata)) <= 1
    day = mixed.days[14].slots.date
    on_chain = replayed_from_day_15(billed(mixed, allocation="merit_order"), last=day, chain=True)
    assert on_chain.days[0].bills == merit.days[0].bills


def test_a_study_of_several_tariffs_meets_the_central_solve(mixed):
    comparison = compare_modes(replace(mixed, days=mixed.days[14:15]), Options(workers=0))
    run = comparison.runs["tem"]
    assert run.converged
    assert abs(comparison.gap("tem")) < 1e-3
    assert all(home.saving > -1e-3 for home in run.homes)
    assert comparison.saving("tem") > 0
    with pytest.raises(InputError, match="different tariffs"):
        compare_modes(mixed, Options(protocol="pairwise"))


def test_own_tariffs_come_from_keys_and_columns_and_survive_saving(tmp_path):
    rows = [
        f"2025-07-01T{hour:02}:00Z,{home},1,{0.1 + hour / 100 if home == 'c' else ''}"
        for hour in range(24)
        for home in "abcd"
    ]
    (tmp_path / "series.csv").write_text("\n".join(["time,home,inflexible_kwh,energy_price", *rows]))
    text = (
        "tariff: {energy_price: 0.3, feed_in_price: 0.07}\nbilling: {allocation: merit_order, floor: 0.1}\n"
    )
    (tmp_path / "scenario.yaml").write_text(
        text + "homes: [a, {id: b, tariff: {energy_price: 0.25, peak_price: 0.1}}, c, d]"
    )
    scenario = load_scenario(tmp_path)
    saved = load_scenario(write_scenario(scenario, tmp_path / "saved"))
    for each in (scenario, saved):
        own = [each.days[0].tariff_of(home) for home in "abcd"]
        prices = [(round(t.energy_price[23], 9), t.feed_in_price[0], t.peak_price) for t in own]
        assert prices == [(0.3, 0.07, 0), (0.25, 0.07, 0.1), (0.33, 0.07, 0), (0.3, 0.07, 0)]
        assert len(each.days[0].tariffs) == 3
        assert each.billing.floor == 0.1
    (tmp_path / "scenario.yaml").write_text(text + "homes: [a, b, {id: c, tariff: {energy_price: 1}}, d]")
    with pytest.raises(InputError, match=r"homes\[c\].tariff.energy_price: is also a column"):
        load_scenario(tmp_path)


@pytest.mark.slow
def test_a_false_bidder_is_named_after_one_day_and_the_others_go_on(shared):
    folder = shared / "european-streets/spring"
    day = load_scenario(folder).days[14].slots.date
    done = invoke(
        "replay",
        folder,
        "--to",
        day + timedelta(2),
        "--false-bid",
        "b=-20",
        "--json",
        "--workers",
        0,
    )
    result = json.loads(done.stdout)
    assert [each for each in result["warnings"] if "barred" in each] == [
        f"{day}: b is barred from clearings, since its bids keep differing from its meter."
    ]
    assert any("misled" in each for each in result["warnings"])
    assert result["clearings"] == 72
    assert "'z' is no home" in invoke("replay", folder, "--false-bid", "z=1").stderr
    assert "write HOME=KW" in invoke("replay", folder, "--false-bid", "b").stderr
