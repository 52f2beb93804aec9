"""Writing a report's files."""

from pathlib import Path

from wattmesh.report.findings import FINDINGS_FILE, Findings
from wattmesh.simulation.export import prepare_folder, write_result

PAGE_FILE = "report.html"


def page_path(target: Path) -> Path:
    """The page's path, given it or its folder. Fails now, not after a long run, if it cannot be written."""
    path = (
        target if target.suffix.lower() in (".html", ".htm") and not target.is_dir() else target / PAGE_FILE
    )
    prepare_folder(path.parent)
    return path


def write_page(findings: Findings, path: Path) -> None:
    from wattmesh.report.page import render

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
