"""What the agent announces to an MQTT broker, and takes from it."""

import json
import sqlite3
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub

from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.discovery import discovery, pause_switch
from wattmesh_agent.service.control.overrides import carry_out, parse_command
from wattmesh_agent.service.control.sensors import Sensors
from wattmesh_agent.service.planner import Planner
from wattmesh_core.account import Address
from wattmesh_core.errors import InputError
from wattmesh_core.service.config import MqttConfig
from wattmesh_core.service.health import Fault, log
from wattmesh_core.service.mqtt import MqttClient


class HomeMqttClient(MqttClient):
    def __init__(
        self,
        config: HomeConfig,
        mqtt: MqttConfig,
        address: Address,
        planner: Planner,
        sensors: Sensors | None,
    ) -> None:
        super().__init__(config, mqtt, address)
        self._spec, self._clock, node = config.home, config.clock(), self._node
        self._inbox, self._overrides, self._sensors = planner.meter.inbox, planner.store.overrides, sensors
        self._meter_topic = config.meter.topic
        self._sensors_topic = config.sensors.topic if config.sensors else None
        self._bad_reading = Fault("Readings arrive over MQTT again.")
        live = config.expected.clears_live or sensors is not None
        synthetic = bool(config.meter.synthetic)
        announced = discovery(config.home, node, self._prefix, synthetic=synthetic, live=live)
        self._retained = {
            f"{mqtt.discovery_prefix}/sensor/{node}/{key}/config": json.dumps(sensor) if sensor else ""
            for key, sensor in announced.items()
        }
        if live:
            switch = pause_switch(config.home, node, self._prefix, synthetic=synthetic)
            self._retained[f"{mqtt.discovery_prefix}/switch/{node}/pause/config"] = json.dumps(switch)
        self._configs = f"{mqtt.discovery_prefix}/sensor/{node}/+/config"
        self._topics[self._configs] = 0
        if self._meter_topic:
            self._topics[self._meter_topic] = 1
        # Without QoS the broker queues none of these: a late one would be wrong.
        self._topics |= dict.fromkeys(filter(None, (self._sensors_topic, f"{self._prefix}/command")), 0)
        self._client.on_message = self._on_message

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        """The lasting session may also hold the subscription of an earlier config."""
        if message.topic == self._meter_topic:
            self._on_reading(message)
        elif message.topic == self._sensors_topic and self._sensors:
            self._sensors.take(bytes(message.payload), None if message.retain else self._clock.now())
        elif topic_matches_sub(self._configs, message.topic):
            if message.payload and message.topic not in self._retained:  # Of a device that has gone.
                self._client.publish(message.topic, "", retain=True)
        elif message.topic == f"{self._prefix}/command" and not message.retain:
            try:
                carry_out(
                    parse_command(bytes(message.payload)), self._spec, self._overrides, self._clock.now()
                )
            except (ValueError, InputError, OSError) as error:
                log.warning("Ignored a command on %s: %s.", message.topic, error)

    def _on_reading(self, message: MQTTMessage) -> None:
        try:
            if fault := self._inbox.take(bytes(message.payload), self._clock.now(), retained=message.retain):
                self._bad_reading.report(f"Left out a value on {message.topic}: {fault}.")
            else:
                self._bad_reading.clear()
        except (ValueError, InputError, OSError, sqlite3.Error) as error:
            self._bad_reading.report(f"Ignored a reading on {message.topic}: {error}.")
