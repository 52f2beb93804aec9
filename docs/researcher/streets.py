"""Write the README's three streets into the working directory, from CityLearn's data of 2022."""

import json
from pathlib import Path

import click
import numpy as np
import pandas as pd
import yaml

from wattmesh_core.day import Vector

DAYS = 42
# The data has no dates. In UTC, no change of the clock falls into these.
TIMES = pd.date_range("2025-03-03", periods=24 * DAYS, freq="h").strftime("%Y-%m-%dT%H:%MZ")
FIRST_DAY = {"street-tou": 243, "street-flat": 313, "street-dynamic": 161}
BATTERY_KWH = {1: 6.4, 2: 10.0, 3: 13.5, 6: 6.4, 7: 10.0, 8: 13.5}
BATTERY = {
    "charge_kw": 5,
    "discharge_kw": 5,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "wear_weight": 0.002,
}
WITHOUT_PANELS = {5, 10}


def wholesale_prices() -> Vector:
    """Each day has a level, peaks in the morning and evening, and a dip at noon, all of random size."""
    chance, hours = np.random.default_rng(1), np.arange(24)

    def daily(low: float, high: float) -> Vector:
        return chance.uniform(low, high, (DAYS, 1))

    def around(hour: int, width: float) -> Vector:
        return np.exp(-(((hours - hour) / width) ** 2))

    level, morning, evening, noon = daily(0.03, 0.1), daily(0, 0.08), daily(0.03, 0.25), daily(0, 0.07)
    return (level + morning * around(8, 1.5) + evening * around(19, 2) - noon * around(13, 3)).ravel()


def write_street(name: str, data: Path) -> None:
    def rows(file: str) -> pd.DataFrame:
        return pd.read_csv(data / file)[24 * FIRST_DAY[name] :][: len(TIMES)]

    wholesale = wholesale_prices()
    energy_price, feed_in_price = {
        "street-tou": (rows("pricing.csv")["electricity_pricing"], 0.05),
        "street-flat": (0.3, 0.08),
        "street-dynamic": (wholesale + 0.19, wholesale.clip(0)),
    }[name]
    buildings = json.loads((data / "schema.json").read_text())["buildings"]
    homes, series = [], []
    for number in range(1, 11):
        home, measured = f"h{number:02}", rows(f"Building_{number}.csv")
        solar_kw = buildings[f"Building_{number}"]["pv"]["attributes"]["nominal_power"]
        columns = {
            "time": TIMES,
            "home": home,
            "inflexible_kwh": measured["non_shiftable_load"],
            "renewable_kwh": measured["solar_generation"] * solar_kw / 1000 * (number not in WITHOUT_PANELS),
            "energy_price": energy_price,
            "feed_in_price": feed_in_price,
        }
        series.append(pd.DataFrame(columns))
        kwh = BATTERY_KWH.get(number)
        homes.append({"id": home} | ({"battery": {"capacity_kwh": kwh} | BATTERY} if kwh else {}))
    Path(name).mkdir()
    pd.concat(series).round(4).to_csv(f"{name}/series.csv", index=False)
    settings = {"name": name, "timezone": "UTC", "homes": homes}
    Path(name, "scenario.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data: Path) -> None:
    try:
        for name in FIRST_DAY:
            write_street(name, data)
    except FileExistsError as error:
        raise click.UsageError(f"{error.filename} exists. Move it away.") from None
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise click.UsageError(
            f"{data} is not citylearn_challenge_2022_phase_all as published: {error}"
        ) from None


if __name__ == "__main__":
    main()
