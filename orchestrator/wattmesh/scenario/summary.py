"""What a scenario holds, in a few figures."""

from typing import Any

import numpy as np

from wattmesh.scenario.model import LOAD_COLUMNS, ScenarioData
from wattmesh_agent.devices.kinds import KINDS
from wattmesh_core.day import Vector


def summarise(scenario: ScenarioData) -> dict[str, Any]:
    """The object that `check --json` prints."""

    def total(home: str, columns: tuple[str, ...]) -> float:
        parts = [getattr(day.forecasts[home], name) for day in scenario.days for name in columns]
        return round(float(np.concatenate(parts).sum()), 6)

    return {
        "name": scenario.name,
        "timezone": scenario.timezone.key,
        "currency": scenario.currency,
        "synthetic": scenario.synthetic,
        "first_day": scenario.days[0].slots.date.isoformat(),
        "last_day": scenario.days[-1].slots.date.isoformat(),
        "days": len(scenario.days),
        "slot_minutes": round(scenario.days[0].slots.dt * 60),
        "homes": [
            {
                "id": home.id,
                "devices": list(home.named()),
                "load_kwh": total(home.id, LOAD_COLUMNS),
                "renewable_kwh": total(home.id, ("renewable_kwh",)),
            }
            for home in scenario.homes
        ],
        "warnings": list(scenario.warnings),
    }


def _range(values: Vector) -> str:
    return f"{values.min():g} to {values.max():g}" if np.ptp(values) else f"{values[0]:g}"


def describe(scenario: ScenarioData) -> str:
    """The summary as text for a person to read."""
    summary = summarise(scenario)
    homes, tariffs = summary["homes"], [day.tariff for day in scenario.days]
    all_tariffs = [each for day in scenario.days for each in day.tariffs.values()] or tariffs
    kinds = [device.kind for home in scenario.homes for device in home.named().values()]
    owners = {kind: kinds.count(kind) for kind in KINDS}
    owners["renewables"] = sum(home["renewable_kwh"] > 0 for home in homes)
    owned = ", ".join(f"{device} {count:,}" for device, count in owners.items() if count)
    load, renewable = (sum(home[key] for home in homes) for key in ("load_kwh", "renewable_kwh"))

    def price(name: str) -> str:
        return _range(np.concatenate([getattr(tariff, name) for tariff in all_tariffs]))

    peers = "at the clearing price" if tariffs[0].peer_price is None else price("peer_price")
    event_days = sum(bool(tariff.dr_slots.any()) for tariff in tariffs)
    rows = {
        "Scenario": scenario.name + (" (synthetic data)" if scenario.synthetic else ""),
        "Homes": f"{len(homes):,}" + (f" ({owned})" if owned else ""),
        "Days": f"{summary['days']:,}, from {summary['first_day']} to {summary['last_day']}, "
        f"in {summary['slot_minutes']}-minute slots ({summary['timezone']})",
        "Energy": f"{load:,.1f} kWh of load before heating and cars, {renewable:,.1f} kWh of renewables",
        "Prices": f"grid {price('energy_price')}, feed-in {price('feed_in_price')}, peers {peers}; "
        f"peak {tariffs[0].peak_price:g} per kW" + (f" ({scenario.currency})" if scenario.currency else ""),
        "Demand response": f"on {event_days:,} of the days, rule {tariffs[0].dr_rule}"
        if event_days
        else "none",
    }
    if own := scenario.days[0].tariffs:
        rows["Tariffs"] = f"{len(own)} different ones, shared {scenario.billing.allocation.replace('_', ' ')}"
    if limits := [day.limits for day in scenario.days if day.limits]:
        by_way = zip(("import", "export"), np.hstack(limits), strict=True)
        rows["Feeder"] = ", ".join(f"{way} up to {_range(kw)} kW" for way, kw in by_way if np.isfinite(kw[0]))
    return "\n".join(f"{label:<17}{text}" for label, text in rows.items())
