"""Who saves how much. Money and comfort are kept apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wattmesh.report.findings import Findings, ReplayFindings
from wattmesh.simulation.options import MODES


@dataclass(frozen=True)
class Saving:
    """The bill and discomfort of a home, or of all homes, in a mode and in its baseline."""

    name: str
    bill_before: float
    bill: float
    discomfort_before: float
    discomfort: float

    @property
    def money(self) -> float:
        return self.bill_before - self.bill

    @property
    def comfort(self) -> float:
        return self.discomfort_before - self.discomfort

    @property
    def cost(self) -> float:
        return self.bill + self.discomfort

    @property
    def bill_share(self) -> float | None:
        """The share of the bill that is saved. None where the home earns money, before or after."""
        return self.money / self.bill_before if self.bill_before >= 0.01 and self.bill >= 0 else None

    @property
    def cost_share(self) -> float | None:
        before = self.bill_before + self.discomfort_before
        return (before - self.cost) / before if before >= 0.01 else None


def by_home(findings: Findings) -> list[Saving]:
    """Each home's saving, the largest first."""
    before, after = findings.modes[MODES[findings.mode].baseline], findings.modes[findings.mode]
    rows = zip(findings.homes, before.bills, after.bills, before.discomforts, after.discomforts, strict=True)
    return sorted((Saving(*row) for row in rows), key=lambda saving: -round(saving.money, 4))


def in_all(findings: Findings, mode: str, against: str) -> Saving:
    before, after = findings.modes[against], findings.modes[mode]
    return Saving(mode, sum(before.bills), sum(after.bills), sum(before.discomforts), sum(after.discomforts))


def bar(value: float, among: Sequence[float], least: float) -> tuple[float, float]:
    """A bar from zero: its left edge and width in per cent. Its track spans `least` or more."""
    low = min(0.0, *among)
    span = max(max(0.0, *among) - low, least)
    return round(100 * (min(value, 0) - low) / span, 1), round(100 * abs(value) / span, 1)


def savings_json(findings: Findings) -> dict[str, Any]:
    """What `report --json` prints, under the names that `run --json` uses."""
    totals = {mode: in_all(findings, mode, mode) for mode in MODES}
    return {
        "version": 1,
        "mode": findings.mode,
        "baseline_mode": MODES[findings.mode].baseline,
        "days_run": findings.days,
        "homes": [
            {
                "id": home.name,
                "bill": home.bill,
                "bill_saving": home.money,
                "saving": home.money + home.comfort,
            }
            for home in by_home(findings)
        ],
        "modes": {mode: {"total_bill": one.bill, "total_cost": one.cost} for mode, one in totals.items()},
        "warnings": findings.warnings,
        "replay": findings.replay and _replay_json(findings.replay),
    }


def _replay_json(replay: ReplayFindings) -> dict[str, Any]:
    """Under the names that `replay --json` uses."""
    ways = replay.ways
    return {
        "from": str(replay.first_day),
        "to": str(replay.last_day),
        "measurement": replay.measurement,
        "bills": {way: replay.total(way) for way in ways} | {"foresight": replay.foresight},
        "homes": [home.model_dump(include={"id", *ways}) for home in replay.homes],
        "warnings": replay.warnings,
    }
