"""A utility's download as a home's meter file."""

import json
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.metering.columns import METER_COLUMNS
from wattmesh_agent.service.metering.series_file import SeriesFile
from wattmesh_core.calendar import slots_of
from wattmesh_core.errors import InputError


def read(path, zone, days=(16, 17, 18)):
    keys = {"rpc": ["http://127.0.0.1:1"], "home": {"id": "a"}, "meter": {"file": str(path)}}
    file = SeriesFile(HomeConfig.model_validate(keys | {"timezone": zone}), str(path), METER_COLUMNS)
    found = [file.by_slot(slots_of(date(2025, 6, day), ZoneInfo(zone), 60)) for day in days]
    return {name: np.concatenate([day[name] for day in found]) for name in found[0]}


def test_a_download_gives_import_and_export(shared):
    found = read(shared / "meters/sdge_consumed.csv", "America/Los_Angeles")
    assert {name: kwh.sum() for name, kwh in found.items()} == pytest.approx(
        {"import_kwh": 29.786, "export_kwh": 42.506}
    )


@pytest.mark.parametrize("name", ["esb_hdf_kw.csv", "obis_column.xlsx", "dsmr_reader.csv"])
def test_the_agent_finds_what_the_import_does(shared, name):
    expected = json.loads((shared / "meters/expected.json").read_text("utf-8"))[name]
    found = read(shared / "meters" / name, expected["timezone"])
    assert {key: kwh.sum() for key, kwh in found.items()} == pytest.approx(
        {key: expected[key] for key in ("import_kwh", "export_kwh")}, abs=1e-3
    )


def test_a_phase_without_a_reading_leaves_a_gap(tmp_path):
    rows = [f"2025-06-16 {hour:02}:00,{'' if hour == 5 else 100},{200 + hour % 2}" for hour in range(24)]
    (tmp_path / "m.csv").write_text("\n".join(["Start,Import L1 (Wh),Import L2 (Wh)", *rows]))
    found = read(tmp_path / "m.csv", "UTC", [16])["import_kwh"]
    np.testing.assert_allclose(found[3:7], [0.301, 0.3, np.nan, 0.3])


def test_a_download_without_the_connection_is_refused(tmp_path):
    (tmp_path / "m.csv").write_text("start,solar_kwh\n2025-06-16 12:00,2\n2025-06-16 13:00,1\n")
    with pytest.raises(InputError, match="does not tell the import"):
        read(tmp_path / "m.csv", "UTC")


def test_a_download_that_reads_two_ways_is_settled_by_keys(tmp_path):
    path, slots = tmp_path / "meter.csv", slots_of(date(2025, 7, 1), ZoneInfo("UTC"), 60)
    path.write_text(
        "Zeit,P1,P2\n"
        + "".join(
            f"{start:%Y-%m-%d %H:%M},{300 + start.hour % 5},{start.hour % 2}\n" for start in slots.starts
        )
    )

    def read(**keys):
        config = HomeConfig(rpc=["http://127.0.0.1:1"], home={"id": "ash"}, meter={"file": str(path), **keys})
        return SeriesFile(config, str(path), METER_COLUMNS).by_slot(slots)

    with pytest.raises(InputError, match=r"meter\.unit: Wh"):
        read(columns=["import=P1", "export=P2"])
    with pytest.raises(InputError, match=r"meter\.columns: "):
        read(unit="Wh")
    found = read(unit="Wh", stamp="start", columns=["import=P1", "export=P2"])
    assert (found["import_kwh"][1], found["export_kwh"][1]) == pytest.approx((0.301, 0.001))
