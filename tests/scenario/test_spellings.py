"""Files as people save them give the result of clean ones, or name the key that settles them."""

import random
import re
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.scenario.samples import TOP, YAML, column, content, load, refusal, series, stamps

from wattmesh_core.errors import InputError
from wattmesh_core.reading.numbers import parse_number, parse_numbers

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty lines": lambda text: text.replace("\n", "\n\n  \n"),
    "legacy comment": lambda text: ("# Счётчик\n" + text).encode("cp1251"),
}
TABLES = {
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(\d)\.(\d+)", r'"\1,\2"', text),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "padded": lambda text: text.replace(",", " , "),
    "capitals": lambda text: text.upper().replace("_KWH", " (kWh)"),
    "title rows": lambda text: "Meter export\nHome,all\n\n" + text,
    "units and total": lambda text: text.replace("\n", "\n,,kWh\n", 1) + "Total,,29.52\n,,\n",
    "units in cells": lambda text: re.sub(r"(\d)\n", r"\1 kWh\n", text),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
}


@pytest.mark.parametrize("how", SAVED)
def test_any_file_may_be_saved_another_way(tmp_path, how):
    assert content(load(tmp_path, SAVED[how](YAML), SAVED[how](series()))) == content(load(tmp_path))


@pytest.mark.parametrize("how", TABLES)
def test_a_table_may_be_laid_out_another_way(tmp_path, how):
    assert content(load(tmp_path, csv=TABLES[how](series()))) == content(load(tmp_path))


@pytest.mark.parametrize(
    "spell",
    [
        "{:%Y/%m/%d %H:%M:%S}".format,
        "{:%d.%m.%y %H:%M}".format,
        "{:%d/%m/%Y %H:%M}".format,
        "{:%m/%d/%Y %I:%M %p}".format,
        "{:%d-%b-%y %I%p}".format,
        '"{:%a, %B %d, %Y %H:%M %z}"'.format,
        "{:%Y年%m月%d日 %H:%M}".format,
        "{:%Y%m%dT%H%M%z}".format,
        "{:%Y%m%d%H%M}".format,
        "{:%Y-%m-%d %H:%M:%S+02}".format,
        lambda time: f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
        lambda time: f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S}.000Z",
        lambda time: f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC",
        lambda time: f"{time.timestamp():.0f}",
        lambda time: f"{(time.replace(tzinfo=None) - datetime(1899, 12, 30)).total_seconds() / 86400:.5f}",
    ],
)
def test_times_may_be_spelled_another_way(tmp_path, spell):
    assert content(load(tmp_path, csv=series(spell=spell))) == content(load(tmp_path))


def test_day_and_month_are_never_guessed(tmp_path):
    one_day, two_days = (series(stamps("2025-02-01", n), spell="{:%d/%m/%Y %H:%M}".format) for n in (24, 48))
    assert "1 February or 2 January. Set the key `date_order`" in refusal(tmp_path, csv=one_day)
    assert load(tmp_path, YAML + "date_order: month-first", one_day).days[0].slots.date.month == 1
    assert load(tmp_path, csv=two_days).days[0].slots.date.month == 2


def test_a_comma_that_could_group_thousands_is_never_guessed(tmp_path):
    text = re.sub(r"\d\.\d+", "1,250", series().replace(",", ";"))
    assert "could be 1.250 or 1250" in refusal(tmp_path, csv=text)
    assert column(load(tmp_path, YAML + "decimal: comma", text), "a")[0] == 1.25
    assert column(load(tmp_path, YAML + "decimal: point", text), "a")[0] == 1250


@pytest.mark.parametrize(("name", "page"), [("Müller", "cp1252"), ("Иванов", "cp1251"), ("表山", "cp932")])
def test_a_series_code_page_is_told_from_the_ids(tmp_path, name, page):
    scenario = load(tmp_path, TOP + f"homes: [a, {name}]", series(homes=["a", name]).encode(page))
    assert (column(scenario, name)[0], scenario.warnings) == (1, ())


def test_a_scenario_in_a_code_page_is_never_guessed_silently(tmp_path):
    western = load(tmp_path, (YAML + "name: Müller").encode("cp1252"))
    assert (western.name, "read as cp1252" in western.warnings[0]) == ("Müller", True)
    russian = YAML + "name: Улица\n"
    assert "scenario.yaml:6: the text is not UTF-8" in refusal(tmp_path, russian.encode("cp1251"))
    assert load(tmp_path, (russian + "encoding: cp1251").encode("cp1251")).name == "Улица"


def test_ids_survive_a_spreadsheet_and_decomposed_accents(tmp_path):
    scenario = load(tmp_path, TOP + "homes: [007, Zoë]", series(homes=["Zoe\u0308", "7"]))
    assert [column(scenario, home)[0] for home in ("Zoë", "007")] == [0, 1]


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(-(10**12), 10**12), st.sampled_from([1, 2, 4]), st.sampled_from(["", ",", " ", "'"]))
def test_a_number_reads_the_same_in_every_convention(units, decimals, group):
    number = units / 10**decimals
    point = f"{number:,.{decimals}f}".replace(",", group)
    comma = point.translate(str.maketrans(",.", ".,"))
    assert parse_number(point) == parse_number(comma) == number
    assert parse_numbers([point], "point")[0] == parse_numbers([comma], "comma")[0] == number


def test_a_damaged_file_loads_or_is_refused_but_never_crashes(tmp_path):
    draw = random.Random(7)
    yaml = YAML + "  ev: {capacity_kwh: 9, away: [1, 2]}\ndefaults: {curtailable: {weight: 1}}\nversion: 1\n"
    refused = 0
    for _ in range(600):
        files = [bytearray(yaml.encode()), bytearray(series().encode())]
        damaged = draw.choice(files)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(damaged))
            damaged[at : at + draw.randrange(4)] = [draw.choice(b"\0\xff\n\t \"'#&*!?:,;-.[]{}<9e")]
        try:
            load(tmp_path, *files)
        except InputError:
            refused += 1
    assert 300 < refused < 600
