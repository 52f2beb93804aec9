"""Results as files: result.json, homes.csv, and a CSV of each home's plan."""

import csv
import hashlib
import io
import json
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from wattmesh.simulation.result import HomeResult, RunResult
from wattmesh_core.errors import WattmeshError, file_errors
from wattmesh_core.files import write_atomic
from wattmesh_core.reading.words import guarded

HOME_COLUMNS = ("bill", "baseline_bill", "bill_saving", "discomfort", "cost", "baseline_cost", "saving")


def prepare_folder(folder: Path) -> None:
    """Make the folder and try a write, so as to fail before a long run rather than after it."""
    with file_errors(f"--out {folder}", "Name a folder that you may write to."):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_result(path: Path, content: str) -> None:
    try:
        write_atomic(path, content)
    except OSError as error:
        raise WattmeshError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from error


def write_run(result: RunResult, folder: Path) -> None:
    taken: set[str] = set()
    for home in result.homes:
        write_result(folder / "plans" / f"{_file_stem(home.id, taken)}.csv", _plan_csv(result, home.id))
    write_result(folder / "homes.csv", _homes_csv(result.homes))
    write_result(folder / "result.json", json.dumps(result.to_json(), indent=2) + "\n")


def _file_stem(home: str, taken: set[str]) -> str:
    """A home's file name: its id, with a hash if that is unsafe or differs from another only in case."""
    stem = re.sub(r"[^\w-]+", "_", home)[:50]
    if stem != home or stem.casefold() in taken:
        stem += "-" + hashlib.sha256(home.encode()).hexdigest()[:8]
    taken.add(stem.casefold())
    return stem


def _homes_csv(homes: Sequence[HomeResult]) -> str:
    text = io.StringIO()
    # Without the byte-order mark, Excel reads names in a legacy code page.
    text.write("\N{BYTE ORDER MARK}home," + ",".join(HOME_COLUMNS) + "\n")
    # Quotes keep a name whole in a spreadsheet that splits at semicolons.
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(
        [guarded(home.id), *(round(getattr(home, name), 6) + 0.0 for name in HOME_COLUMNS)] for home in homes
    )
    return text.getvalue()


def _plan_csv(result: RunResult, home: str) -> str:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["time", *result.days[0].plans[home].columns(), "clearing_price"])
    for day in result.days:
        columns = [*day.plans[home].columns().values(), day.clearing_price]
        for t, start in enumerate(day.slots.starts):
            # Adding zero turns a rounded -0.0 into 0.0.
            cells = ["" if column is None else f"{round(column[t], 6) + 0.0:.6f}" for column in columns]
            rows.writerow([start.isoformat(timespec="minutes"), *cells])
    return text.getvalue()
