"""What the agent announces to an MQTT broker, and takes from it."""

import json
import sqlite3
import threading
from collections import deque
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub

from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.discovery import discovery, pause_switch, wish_fields
from wattmesh_agent.service.control.overrides import carry_out, parse_command
from wattmesh_agent.service.control.sensors import Sensors
from wattmesh_agent.service.planner import Planner
from wattmesh_core.account import Address
from wattmesh_core.errors import InputError
from wattmesh_core.service.config import MqttConfig
from wattmesh_core.service.health import Fault, log
from wattmesh_core.service.mqtt import MqttClient

_MOST_UNSTORED = 5000
"""Only readings without QoS pile up: the broker sends few others until they are acknowledged."""
_LASTING = ("pause", "resume", "away", "target")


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
        self._zone, self._command_topic = planner.zone, f"{self._prefix}/command"
        self._unstored: deque[tuple[MQTTMessage, float]] = deque(maxlen=_MOST_UNSTORED)
        self._storing, self._subscribed = threading.Lock(), False
        self._meter_topic = config.meter.topic
        self._sensors_topic = config.sensors.topic if config.sensors else None
        self._weather, self._weather_topic = planner.weather, config.weather.topic if config.weather else None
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
            for key, field in wish_fields(config.home, node, self._prefix, synthetic=synthetic).items():
                self._retained[f"{mqtt.discovery_prefix}/text/{node}/{key}/config"] = json.dumps(field)
        self._configs = f"{mqtt.discovery_prefix}/+/{node}/+/config"
        self._topics[self._configs] = 0
        self._topics |= dict.fromkeys(
            filter(None, (self._meter_topic, self._command_topic, self._weather_topic)), 1
        )
        if self._sensors_topic:  # Without QoS the broker queues none of these: a late one would be wrong.
            self._topics[self._sensors_topic] = 0
        self._client.manual_ack_set(True)
        self._client.on_message = self._on_message
        self._client.on_pre_connect = lambda *_: setattr(self, "_subscribed", False)
        self._client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)

    def store_readings(self) -> None:
        """Each is acknowledged once it is stored, so that the broker keeps what a full disk cannot take."""
        with self._storing:
            while self._unstored:
                message, arrival = self._unstored[0]
                try:
                    fault = self._inbox.take(bytes(message.payload), arrival, retained=message.retain)
                    fault = fault and f"Left out a value on {message.topic}: {fault}."
                except (ValueError, InputError) as error:
                    fault = f"Ignored a reading on {message.topic}: {error}."
                except (OSError, sqlite3.Error) as error:
                    self._bad_reading.report(
                        f"Readings cannot be stored ({error}), and wait. Check the disk."
                    )
                    return
                if fault:
                    self._bad_reading.report(fault)
                else:
                    self._bad_reading.clear()
                self._unstored.popleft()
                self._client.ack(message.mid, message.qos)

    def _on_message(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        """The lasting session may also hold the subscription of an earlier config."""
        if message.topic == self._meter_topic:
            with self._storing:
                self._unstored.append((message, self._clock.now()))
            self.store_readings()
            return
        if message.topic == self._sensors_topic and self._sensors:
            self._sensors.take(bytes(message.payload), None if message.retain else self._clock.now())
        elif message.topic == self._weather_topic:
            self._weather.receive(bytes(message.payload))
        elif message.topic == self._command_topic and message.payload:
            self._on_command(message)
            client.publish(message.topic, "", retain=True)  # If it was retained, it has now been heard.
        elif (
            topic_matches_sub(self._configs, message.topic)
            and message.payload
            and message.topic not in self._retained
        ):
            client.publish(message.topic, "", retain=True)  # It is of a device that has gone.
        client.ack(message.mid, message.qos)

    def _on_command(self, message: MQTTMessage) -> None:
        """The broker sends what it has queued first, in order with the readings."""
        now = self._clock.now()
        queued = message.qos and (not self._subscribed or self._inbox.is_behind)
        try:
            command = parse_command(bytes(message.payload))
            if (message.retain or queued) and command.do not in _LASTING:
                raise ValueError(
                    "it was sent while the agent was away, and may be out of date. Send it again"
                )
            carry_out(command, self._spec, self._overrides, now, self._zone())
        except (ValueError, InputError, OSError) as error:
            log.warning("Ignored a command on %s: %s.", message.topic, error)
