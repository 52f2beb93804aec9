"""Reading a file of day-ahead prices in the format that its content shows."""

import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.prices.entsoe import read_entsoe
from wattmesh.prices.exchange import ExchangePrices, joined
from wattmesh.prices.json_replies import read_json
from wattmesh.prices.settings import PriceSettings
from wattmesh.prices.table import read_table
from wattmesh_core.day import Slots, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import naming
from wattmesh_core.meter_files.detect import is_workbook
from wattmesh_core.reading.text import open_text
from wattmesh_core.series.local_time import local_text

MAX_PRICE_BYTES = 50_000_000
_TEXTS = (".xml", ".json", ".csv")
_SUFFIXES = (*_TEXTS, ".xlsx", ".xls", ".zip")
_MOST_PACKED = 1000


def read_prices(path: Path, settings: PriceSettings, zone: ZoneInfo) -> ExchangePrices:
    """A file's prices, or those of all files in a folder or a ZIP."""
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if each.suffix.lower() in _SUFFIXES and each.is_file())
        if not files:
            raise InputError(f"{path}: holds no file ending in {', '.join(_SUFFIXES)}. Name the file itself.")
        return joined(str(path), [read_prices(each, settings, zone) for each in files])
    if is_workbook(path):
        return _read_zip(path, settings, zone) or read_table(path, settings, zone)
    return _read_text(path, settings, zone)


def _read_text(path: Path, settings: PriceSettings, zone: ZoneInfo) -> ExchangePrices:
    with open_text(path, MAX_PRICE_BYTES) as stream:
        text = stream.read().lstrip()
    if not text:
        raise InputError(f"{path}: holds no prices. Download it again.")
    if text.startswith("<"):
        return read_entsoe(text, str(path), settings.sequence)
    if text.startswith(("{", "[")) or '{"' in text[:200]:
        return read_json(text, str(path), settings)
    return read_table(path, settings, zone)


def _read_zip(path: Path, settings: PriceSettings, zone: ZoneInfo) -> ExchangePrices | None:
    """None for a workbook, which is a ZIP too."""
    if not zipfile.is_zipfile(path):
        return None
    parts = []
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return None
            packed = [
                each
                for each in archive.infolist()
                if each.filename.lower().endswith(_TEXTS) and "/._" not in each.filename
            ]
            if (
                not 0 < len(packed) <= _MOST_PACKED
                or sum(each.file_size for each in packed) > MAX_PRICE_BYTES
            ):
                raise InputError(
                    f"{path}: must hold 1 to {_MOST_PACKED:,} XML, JSON or CSV files, of at most "
                    f"{MAX_PRICE_BYTES / 1e6:.0f} MB in all. Unpack it, and give the prices."
                )
            for each in packed:
                (copy := Path(folder, "copy")).write_bytes(archive.read(each))
                with naming(path, copy):
                    parts.append(_read_text(copy, settings, zone))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise InputError(f"{path}: the ZIP is damaged, or has a password. Download it again.") from None
    return joined(str(path), parts)


def whole_days(exchange: ExchangePrices, days: Sequence[Slots], place: str, fix: str) -> Vector:
    """The price per MWh of every slot of the days. Raises `InputError`, ending in `fix`, if one has none."""
    by_day = [exchange.by_slot(slots) for slots in days]
    lacking = [
        slots.starts[int(np.isnan(prices).argmax())]
        for slots, prices in zip(days, by_day, strict=True)
        if np.isnan(prices).any()
    ]
    if not lacking:
        return np.concatenate(by_day)
    starts, ends, _ = exchange.per_mwh
    zone = ZoneInfo(str(lacking[0].tzinfo))
    held = (
        f"run from {local_text(int(starts[0]), zone)} to {local_text(int(ends[-1]), zone)}"
        if len(starts)
        else "are none"
    )
    raise InputError(
        f"{place}: has no price for {lacking[0]:%Y-%m-%d %H:%M}; {len(lacking):,} of the {len(days):,} days "
        f"from {days[0].date} to {days[-1].date} lack some. Its prices {held}. "
        f"{' '.join((*exchange.faults, fix))}"
    )
