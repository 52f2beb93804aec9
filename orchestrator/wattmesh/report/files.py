"""A report's files: the page, and report.json to draw it again from."""

import json
from pathlib import Path

from pydantic import ValidationError

from wattmesh.report.findings import VERSION, Findings, ReplayFindings
from wattmesh.report.page import render
from wattmesh.simulation.export import prepare_folder, write_result
from wattmesh_core.errors import InputError

FINDINGS_FILE = "report.json"
PAGE_FILE = "report.html"


def read_findings(path: Path) -> Findings:
    again = "Run `wattmesh report` on the scenario instead."
    try:
        stored = json.loads(path.read_bytes())
        version = stored.get("version") if isinstance(stored, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(f"{path}: has version {version}, and this Wattmesh reads {VERSION}. Upgrade it.")
        return Findings.model_validate(stored)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {again}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "top level"
        raise InputError(f"{path}: is damaged ({place}: {fault['msg']}). {again}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged ({error}). {again}") from None


def page_path(target: Path) -> Path:
    """The page's path, given it or its folder. Fails now, not after a long run, if it cannot be written."""
    is_page = target.suffix.lower() in (".html", ".htm") and not target.is_dir()
    path = target if is_page else target / PAGE_FILE
    prepare_folder(path.parent)
    return path


def write_page(findings: Findings | ReplayFindings, path: Path) -> None:
    write_result(path, render(findings))


def write_report(findings: Findings, folder: Path) -> Path:
    """Write the page and its findings to a folder of results. Returns the page's path."""
    write_result(folder / FINDINGS_FILE, findings.model_dump_json() + "\n")
    write_page(findings, folder / PAGE_FILE)
    return folder / PAGE_FILE


def is_someone_elses(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b'<meta name="generator" content="Wattmesh' not in file.read(1000)
    except OSError:
        return False
