"""What a community of version 2 adds: the live market, members and their money, corrections, a backup."""

import json
import shutil
from datetime import UTC, datetime, timedelta
from functools import partial

from tests.release.community import CUT, FIRST, HOMES, METERED, SECOND, Site, moment
from tests.release.losses import contents
from tests.release.studies import write_meter_file

OWNERS_ORDER = {"do": "charge", "device": "ev", "kw": 2.5, "minutes": 7 * 24 * 60}
SENSORS = {"grid_kw": 0.4, "generation_kw": 0.5, "outdoor_c": 27, "indoor_c": 24, "hvac_kw": 0.3}
SENSORS |= {"battery_percent": 55, "battery_kw": 0.2, "ev_kwh": 12, "ev_kw": 0, "ev_plugged": True}
BACKED_UP = ("aggregator.key", "aggregator.key.history", "aggregator")
PHRASE = ("--passphrase-file", "password")
OFFICIAL = ("--timezone", "Europe/Madrid")


class LiveSite(Site):
    """Birch is steered live. Dogwood leaves after the first day, and Cedar then moves to a new key."""

    version, validators = 2, 1

    def configs(self):
        configs = super().configs()
        aggregator, birch = configs["aggregator"], configs["birch"]
        aggregator |= {"clearing_seconds": 5, "feeder": {"import_kw": 40, "export_kw": 30}, "disks": ["."]}
        aggregator |= {"billing": {"fee": 0.01, "standing_charge": 0.1, "vat": 0.19, "posting": "day"}}
        aggregator |= {"page": {"host": "127.0.0.1", "port": 0, "password_file": "password"}}
        birch |= {"sensors": {"topic": "birch/sensors"}, "keep_days": 100}
        battery = {"capacity_kwh": 5, "reserve_kwh": 0.5, "grid_charging": False, "min_mode_minutes": 10}
        birch["home"] = birch["home"] | {"battery": battery, "ev": birch["home"]["ev"] | {"min_charge_kw": 1}}
        configs["dogwood"] = configs["cedar"] | {"key_file": "dogwood.key", "state_dir": "dogwood"}
        configs["dogwood"] |= {"home": {"id": "dogwood"}, "meter": {"synthetic": {"seed": 4}}}
        download = {"file": "ash.csv", "unit": "kWh", "stamp": "start", "columns": ["import=import_kwh"]}
        configs["download"] = configs["ash"] | {"meter": download}
        # For `found` alone, which asks for no prices.
        prices = {"url": "https://127.0.0.1:1/", "token_file": "password", "latest_hour": 17}
        billing = {"keys": {"Ash": 0.25}, "own_supplier": ["Cedar"]}
        return configs | {"other": aggregator | {"prices": prices, "billing": billing}}

    def at(self, stage):
        return getattr(self, stage)()

    def operate(self, command, *words):
        return self.json("aggregator", command, "aggregator.yaml", *words)

    def enrol(self):
        for name in (*HOMES, "dogwood"):
            self.operate("admit", self.address(name), "--name", name.title(), "--meter-id", name)
        self.operate("fund", "pool", "--total", 100)
        # Birch pays nothing in, so that the chain holds arrears.
        for name in ("Ash", "Cedar", "Dogwood"):
            self.operate("pay-in", name, 50, "--reference", f"bank {name}")
        self.operate("leave", "Dogwood", "--on", FIRST)
        self.start("dogwood")

    def after_the_first_day(self):
        self.await_bills(FIRST, (*HOMES, "dogwood"))
        self.kill("dogwood")
        self.kill("cedar")
        (self.folder / "cedar.key").unlink()
        shutil.rmtree(self.folder / "cedar")
        self.operate("move", "Cedar", self.address("cedar"))
        self.start("cedar")
        self.operate("replace-key")

    def in_the_morning(self):
        """An hour in which Birch imports and the others export, so its clearings set that slot's price."""
        self.publish("wm/command", OWNERS_ORDER)
        self.steer(METERED, range(9 * 60 + 5, 10 * 60 + 10, 15))

    def steer(self, day, minutes):
        """Clear at each of these minutes of the day. Returns Birch's state under the last orders."""
        for minute in minutes:
            now = moment(day, minute / 60)
            self.set_time(day, minute / 60)
            self.publish("birch/sensors", SENSORS | {"time": now.isoformat()})
            # A bid that is made before the first reading gives no orders, so only the last must.
            self.wait_for(partial(self._has_cleared, now), f"the clearing at {now}")
        expiry = (now + timedelta(minutes=7)).isoformat()

        def steered():
            state = json.loads(self.published["wm/state"])
            return (state["control"], state["expires"]) == ("live", expiry) and state

        return self.wait_for(steered, f"Birch's orders at {now}")

    def _has_cleared(self, now):
        return self.status()["live"]["time"] == now.astimezone(UTC).isoformat()

    def before_the_cut(self):
        self.operate("refund", "Ash", 2.5, "--reference", "outage")
        self.operate("pay-out", "Dogwood", 10, "--reference", "bank 5")
        (self.folder / "official").mkdir()
        write_meter_file(self.folder / "official" / "ash.csv", datetime(2025, 7, 1), 1, solar_kw=3)
        self.operate("correct", "official", *OFFICIAL)
        self.operate("limit", "--import-kw", 30, "--minutes", 60, "--start", f"{METERED}T19:00")
        self.json("audit", "--rpc", self.url, "--checkpoint", "audit.checkpoint")
        self.operate("backup", "street.backup", *PHRASE)

    def statements(self, days):
        """Cedar's new key had no part in the first day."""
        pairs = [(home, day) for home in HOMES for day in days if (home, day) != ("cedar", FIRST)]
        return {f"{home} {day}": self.json("statement", f"{home}.yaml", day) for home, day in pairs}

    def stored(self):
        return super().stored() | {
            "monthly": self.operate("statements", "--month", FIRST[:7], "--out", "july"),
            "members": self.operate("members"),
            "accounts": {name: self.operate("account", name) for name in (*HOMES, "dogwood")},
            "monthly files": contents(self.folder / "july"),
            "corrected again": self.operate("correct", "official", *OFFICIAL),
            "paid in again": self.operate("pay-in", "Ash", 50, "--reference", "bank Ash"),
            # A checkpoint is a cache, which other code need only accept. The release is not asked:
            # on Debian 12's Python it refuses its own.
            "checkpoint": self.install.version is not None
            or self.json("audit", "--rpc", self.url, "--checkpoint", "audit.checkpoint")["ok"],
            "forecasts": {
                name: self.json("agent", f"{name}.yaml", "--check") for name in ("birch", "download")
            },
            "restored": self._restore(),
        }

    def _restore(self):
        """From here on, the aggregator has only the key and state that the backup held."""
        restored = self.json("aggregator", "restore", "street.backup", "restored", *PHRASE)
        (self.folder / "lost").mkdir()
        for name in BACKED_UP:
            (self.folder / name).rename(self.folder / "lost" / name)
            (self.folder / "restored" / name).rename(self.folder / name)
        return restored | {"members": self.operate("members")}

    def on_the_resumed_day(self):
        """All three export at this hour, so no bill rests on this clearing's price."""
        return self.steer(CUT, (11 * 60 + 5, 11 * 60 + 10))

    def after_the_last_bill(self):
        """Posts at once the corrections that the service would post a moment later."""
        self.operate("correct", "official", *OFFICIAL)

    def manage(self):
        write_meter_file(self.folder / "official" / "birch.csv", datetime(2025, 7, 1), 2, solar_kw=2)
        commands = {
            "correct": self.operate("correct", "official", *OFFICIAL),
            "corrected": self.json("statement", "birch.yaml", SECOND),
            "other": self.json("aggregator", "found", "other.yaml"),
            "status": self.json("status", "--config", "aggregator.yaml"),
        }
        changes = {
            "upgrade": [],
            "limit": ["--export-kw", 20, "--minutes", 30],
            "refund": ["Cedar", 1, "--reference", "late"],
            "pay-out": ["Dogwood", 1, "--reference", "bank 6"],
            "move": ["Ash", self.address("ash-new")],
            "leave": ["Birch", "--on", "2025-07-31"],
            "statements": ["--month", FIRST[:7], "--out", "later"],
            "replace-key": [],
            "backup": ["later.backup", *PHRASE],
        }
        return (
            commands | {word: self.operate(word, *more) for word, more in changes.items()} | super().manage()
        )
