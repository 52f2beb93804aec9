"""A house in Home Assistant whose devices speak MQTT, so a test sets sensors and sees each write."""

import json
import os
import shutil
import signal
import subprocess
import uuid
from pathlib import Path

import yaml
from tests.operations.support import wait_for

ROOT = Path(__file__).resolve().parents[2]
PYTHON = ROOT / ".venv/home-assistant/bin/python"
ORDER, PAUSE = "sensor.wattmesh_home_order_expires", "switch.wattmesh_home_pause"
SENSORS = {
    "day": ("Wh", 5_000_400),
    "night": ("kWh", 210),
    "sold": ("MWh", 0.88),
    "grid": ("W", -600),
    "sun": ("kW", 0),
    "charge": ("%", 50),
    "flow": ("W", 250),
    "car": ("Wh", 20_000),
    "charger": ("kW", 0),
    "heat_pump": ("W", 0),
    "outside": ("°F", 41),
    "amps": ("A", 3),
    "tank": ("°F", 131),
}
READINGS = {
    "import_energy": ["sensor.day", "sensor.night"],
    "export_energy": "sensor.sold",
    "grid_power": "sensor.grid",
    "grid_reversed": True,
    "solar_power": "sensor.sun",
    "battery_level": "sensor.charge",
    "battery_power": "sensor.flow",
    "battery_reversed": True,
    "ev_level": "sensor.car",
    "ev_power": "sensor.charger",
    "hvac_power": "sensor.heat_pump",
    "ev_plugged": "input_boolean.plug",
    "indoor": "climate.room",
    "outdoor": "sensor.outside",
}
OPTIONS = {"self_consumption": "Auto", "hold": "Standby", "charge": "Force charge", "discharge": "Force out"}


def tell(topic, payload):
    return [{"action": "mqtt.publish", "data": {"topic": topic, "payload": payload, "qos": 1}}]


BY_ENTITIES = {
    "order": ORDER,
    "battery_mode": "select.inverter",
    **{f"battery_{mode}": option for mode, option in OPTIONS.items()},
    "battery_charge_power": "number.watts",
    "battery_discharge_power": "number.watts",
    "battery_mode_actions": tell("set/mode_action", "{{ battery_mode }}"),
    "ev_mode": "switch.charger",
    "ev_charge_power": "number.current",
    "ev_volts": 690,
    "thermostat": "climate.room",
    "export_limit": "number.limit",
    "usual_export_kw": 7,
}
BY_ACTIONS = {
    "order": ORDER,
    "ev_mode_actions": tell("act/ev_mode", "{{ ev_mode }}"),
    "ev_power_actions": tell("act/ev_kw", "{{ ev_kw }}"),
    "ev_repeat": True,
    "export_limit": "number.percent",
    "thermostat_actions": tell("act/celsius", "{{ celsius }}"),
    "curtail_actions": tell("act/spill", "{{ spill_kw }} {{ export_kw }}"),
}


NAMED = {"ev_name": "van", "water_heater_name": "tank", "appliance_name": "dishes"}
NAMED_READINGS = NAMED | {
    "sensors_topic": "named",
    "ev_level": "sensor.charge",
    "ev_plugged": "input_boolean.plug",
}
NAMED_READINGS |= {
    "water": "sensor.tank",
    "appliance_power": "sensor.flow",
    "hvac_name": "attic",
    "indoor": "climate.room",
}
NAMED_ORDERS = NAMED | {"order": ORDER, "battery_name": "cellar", "battery_mode": "select.cellar"}
NAMED_ORDERS |= {
    "water_heater_switch": "switch.heater",
    "appliance_actions": tell("named/dishes", "{{ appliance_mode }}"),
}


def configuration():
    """An American house, so the thermostat takes °F."""

    def device(name, **more):
        return {"name": name, "command_topic": f"set/{name}", **more}

    def number(name, unit, lowest, highest, step):
        return device(name, unit_of_measurement=unit, min=lowest, max=highest, step=step)

    def blueprint(alias, name, inputs):
        return {"alias": alias, "use_blueprint": {"path": f"wattmesh/{name}.yaml", "input": inputs}}

    room = {"name": "room", "temperature_command_topic": "set/room", "current_temperature_topic": "get/room"}
    # The test's hand on the dashboard: it calls an action, and then renders a template.
    remote = {
        "mode": "queued",
        "triggers": [{"trigger": "mqtt", "topic": "remote"}],
        "variables": {"asked": "{{ trigger.payload_json }}"},
        "actions": [
            {
                "if": "{{ asked.action != '' }}",
                "then": [{"action": "{{ asked.action }}", "data": "{{ asked.data }}"}],
            },
            *tell(
                "{{ asked.reply }}",
                "{{ {'states': dict(zip(states | map(attribute='entity_id'),"
                " states | map(attribute='state'))), 'order': state_attr('" + ORDER + "', 'order'),"
                " 'busy': states.automation | sum(attribute='attributes.current') > 1} | to_json }}",
            ),
        ],
    }
    return {
        "homeassistant": {"unit_system": "us_customary", "time_zone": "UTC", "country": "US"},
        "persistent_notification": {},
        "input_boolean": {"plug": {"initial": True}},
        "mqtt": {
            "sensor": [
                {"name": name, "state_topic": f"get/{name}", "unit_of_measurement": unit}
                | {"availability_topic": f"up/{name}"}
                for name, (unit, _) in SENSORS.items()
            ],
            "select": [
                device("inverter", options=list(OPTIONS.values()), availability_topic="up/inverter"),
                # It shows only what its inverter reports, so it can miss a write.
                {
                    "name": "cellar",
                    "options": list(OPTIONS),
                    "command_topic": "named/cellar",
                    "state_topic": "get/cellar",
                },
            ],
            "switch": [device("charger"), {"name": "heater", "command_topic": "named/heater"}],
            "number": [
                number("watts", "W", 0, 5000, 10),
                number("current", "A", 6, 16, 1),
                number("percent", "%", 0, 100, 1),
                number("limit", "W", 0, 10_000, 100),
            ],
            "climate": [room | {"modes": ["heat", "off"]}],
        },
        "automation": [
            blueprint("readings", "readings", READINGS),
            blueprint("wrong unit", "readings", {"grid_power": "sensor.amps", "sensors_topic": "wrong"}),
            blueprint("by entities", "orders", BY_ENTITIES),
            blueprint("by actions", "orders", BY_ACTIONS),
            blueprint("named readings", "readings", NAMED_READINGS),
            blueprint("named orders", "orders", NAMED_ORDERS),
            remote,
            {
                "triggers": [{"trigger": "persistent_notification"}],
                "actions": tell("notice", "{{ trigger.notification.message | default('') }}"),
                "mode": "queued",
            },
        ],
    }


class House:
    def __init__(self, folder, client, login):
        self._folder, self.client, self.messages = folder, client, []
        shutil.copytree(ROOT / "docs/blueprints", folder / "blueprints/automation/wattmesh")
        (folder / "configuration.yaml").write_text(yaml.safe_dump(configuration(), sort_keys=False))
        (folder / "broker.json").write_text(json.dumps(login))
        client.on_message = lambda _, __, got: self.messages.append((got.topic, got.payload.decode()))
        for name, (_, value) in SENSORS.items():
            self.publish(f"get/{name}", value)
        for name in (*SENSORS, "inverter"):
            self.publish(f"up/{name}", "online")
        self.publish("get/room", 68)

    def start(self):
        self.messages[:] = [each for each in self.messages if each[0] != "homeassistant/status"]
        with (self._folder / "log").open("a") as log:
            command = [PYTHON, "-I", Path(__file__).with_name("host.py"), self._folder]
            self._process = subprocess.Popen(command, stdout=log, stderr=log, env={"PATH": os.defpath})

    def await_start(self):
        self.wait_for(lambda: "online" in self.seen("homeassistant/status"), "Home Assistant")

    def kill(self, how=signal.SIGKILL):
        self._process.send_signal(how)
        self._process.wait(90)

    def log(self):
        return (self._folder / "log").read_text()

    def wait_for(self, condition, what):
        def checked():
            assert self._process.poll() is None, self.log()
            return condition()

        return wait_for(checked, what, 90)

    def publish(self, topic, payload, retain=True):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)

    def seen(self, topic):
        return [payload for each, payload in list(self.messages) if each == topic]

    def call(self, action="", **data):
        """Returns all states, the order that Home Assistant has, and whether a blueprint is running."""
        reply = f"reply/{uuid.uuid4()}"
        self.publish("remote", json.dumps({"action": action, "data": data, "reply": reply}), retain=False)
        return json.loads(self.wait_for(lambda: self.seen(reply), f"the answer to {action}")[0])

    def settle(self, condition=lambda order: True):
        """Waits until the order meets `condition`, and the blueprints have acted on it."""
        self.wait_for(lambda: condition(self.call()["order"] or {}), "the order")
        self.wait_for(lambda: not self.call()["busy"], "the blueprints")
        return self.call()

    def writes(self, start="set/"):
        """What each device was sent since the last call."""
        found = {}
        for message in [each for each in list(self.messages) if each[0].startswith(start)]:
            self.messages.remove(message)
            found.setdefault(message[0].removeprefix(start), []).append(message[1])
        return found
