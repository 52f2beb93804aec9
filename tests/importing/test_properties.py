"""What must hold for any readings, and for any damage to a file."""

import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.importing.samples import clock, green_button, history, pecan_street, table, wiggle

from wattmesh.importing.assemble import import_files
from wattmesh.importing.options import ImportSettings
from wattmesh_core.errors import InputError
from wattmesh_core.series.estimates import AFTER_DARK, HOUSEHOLD, SUN, fill_gaps
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import clock_of, instants_of
from wattmesh_core.series.registers import rise_of

START = 1761350400
ZONES = st.sampled_from(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "UTC"]).map(ZoneInfo)
KWH = st.integers(0, 5000).map(lambda wh: wh / 1000)
READINGS = st.lists(st.tuples(st.integers(0, 9000), st.integers(1, 100_000), KWH), min_size=1, max_size=12)


def arrays(readings):
    pauses, lengths, kwh = map(np.array, zip(*readings, strict=True))
    ends = START + np.cumsum(pauses + lengths)
    return ends - lengths, ends, kwh


def imported(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meter")
        path.write_bytes(content)
        return import_files([path], ImportSettings(**options), "street")


@given(READINGS, st.sampled_from([300, 900, 3600]), st.sampled_from([SUN, HOUSEHOLD, AFTER_DARK]), ZONES)
def test_resampling_conserves_energy_and_keeps_it_in_its_time(readings, step, shape, zone):
    starts, ends, kwh = arrays(readings)
    edges = np.arange(START - step, ends[-1] + 2 * step, step)
    slots = Intervals(starts, ends, kwh).shaped_sums(edges, shape, zone)
    touched = ((edges[:-1, None] < ends) & (edges[1:, None] > starts) & (kwh > 0)).any(axis=1)
    assert slots.sum() == pytest.approx(kwh.sum(), abs=1e-9)
    assert slots.min() >= -1e-12
    assert not slots[~touched].any()


@given(READINGS)
def test_an_even_spread_follows_the_overlap(readings):
    starts, ends, kwh = arrays(readings)
    edges = np.arange(START + 1800, ends[-1] + 7200, 3600)
    overlap = np.maximum(np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], starts), 0)
    assert Intervals(starts, ends, kwh).sums(edges) == pytest.approx(
        overlap @ (kwh / (ends - starts)), abs=1e-9
    )


@given(st.lists(st.tuples(KWH, st.booleans()), min_size=48, max_size=96))
def test_filling_touches_only_gaps_and_stays_within_the_readings(slots):
    kwh, known = map(np.array, zip(*slots, strict=True))
    added = fill_gaps(kwh * known, known * 1.0, np.arange(len(kwh)) % 24, 1, False)
    assert not added[known].any()
    if known.any():
        assert (kwh[known].min() - 1e-9 <= added[~known]).all()
        assert (added <= kwh[known].max() + 1e-9).all()


@given(ZONES, st.integers(2000, 2040))
@settings(max_examples=10)
def test_clock_arithmetic_agrees_with_the_standard_library(zone, year):
    seconds = int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) + np.arange(0, 365 * 86400, 3600)
    naive = [datetime.fromtimestamp(second, UTC) for second in seconds.tolist()]
    for fold, found in enumerate(instants_of(seconds, zone)):
        assert found.tolist() == [time.replace(tzinfo=zone, fold=fold).timestamp() for time in naive]
    assert clock_of(seconds, zone).tolist() == [
        t.astimezone(zone).replace(tzinfo=UTC).timestamp() for t in naive
    ]


@given(st.lists(st.integers(-300, 2000), min_size=24, max_size=60))
@settings(max_examples=40)
def test_a_register_totals_its_last_reading_less_its_first(steps):
    levels = 5000 + np.cumsum([0, *steps]) / 1000
    result = imported(table(clock(count=len(levels)), levels).encode(), cumulative=True)
    assert result.totals[0]["consumption_kwh"] == pytest.approx(max(sum(steps), 0) / 1000, abs=1e-6)


@given(st.lists(st.tuples(KWH, st.booleans()), max_size=30), st.booleans())
def test_stray_zeros_change_no_total_of_a_register(readings, is_live):
    kwh, is_zero = map(np.array, zip((0.0, False), *readings, (1.0, False), strict=True))
    totals = np.where(is_zero, 0, 5000 + np.cumsum(kwh))
    rise = rise_of(3600 * np.arange(len(kwh)), totals, is_signed=False, is_live=is_live)
    assert rise.strays.tolist() == np.flatnonzero(is_zero).tolist()
    assert rise.energy.sums(np.array([0, 10**6])) == pytest.approx([kwh.sum()])


@given(
    st.lists(KWH, min_size=24, max_size=24),
    st.sampled_from([";", "\t", "|"]),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(".,"),
    st.permutations(range(24)),
)
@settings(max_examples=40)
def test_the_spelling_of_a_table_does_not_matter(kwh, separator, stamp, encoding, mark, order):
    rows = [clock()[n].strftime(stamp) + separator + f"{kwh[n]:.4f}".replace(".", mark) for n in order]
    text = "\r\n".join(["Zähler 1", "", f"Zeit{separator}Verbrauch (kWh)", *rows])
    (day,) = imported(text.encode(encoding), cumulative=False).scenario.days
    assert day.forecasts["meter"].inflexible_kwh.tolist() == kwh


FILES = [
    table(clock(), wiggle(24)),
    table(clock(), ["a,1,2"] * 24, "date,time,home,import,export", "{0:%Y-%m-%d},{0:%H:%M},{1}"),
    pecan_street()[:1500],
    history(grid=range(100, 125), solar_power=wiggle(25)),
    green_button([(START + 3600 * hour, 3600, 100) for hour in range(6)]),
    "100,NEM12,,,\n200,N1,E1,,E1,,,kWh,60,\n300,20250714," + "1," * 24 + "V\n400,1,2,N\n900\n",
    "Customer,Consumption Category,date,"
    + ",".join(f"{h}:00" for h in range(1, 25))
    + "\n1,GC,1/07/2012"
    + ",1" * 24,
    "month,hour,non_shiftable_load,solar_generation\n" + "".join(f"8,{h},1,0\n" for h in range(1, 25)),
]
DAMAGE = st.sampled_from(
    ["", ",", "\n", '"', "-", "9", "e99", "0", " ", "x", "<", "\x00", "é", ":", "99999999999"]
)


@given(st.sampled_from(FILES), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), DAMAGE), max_size=3))
@settings(max_examples=200)
def test_a_damaged_file_is_read_or_refused(text, cuts):
    for where, length, insert in cuts:
        at = int(where * len(text))
        text = text[:at] + insert + text[at + length :]
    with suppress(InputError):
        for day in imported(text.encode()).scenario.days:
            assert all((forecast.inflexible_kwh >= 0).all() for forecast in day.forecasts.values())
