"""The agent's link to an MQTT broker. paho's own thread keeps it up, and reconnects."""

import json
import sqlite3
from contextlib import suppress
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from wattmesh_agent.account import Address
from wattmesh_agent.errors import InputError
from wattmesh_agent.service.config import HomeConfig, MqttConfig
from wattmesh_agent.service.health import Trouble, log
from wattmesh_agent.service.overrides import carry_out, parse_command
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.sensors import Sensors
from wattmesh_agent.service.setpoints import discovery, pause_switch

KEEPALIVE_SECONDS = 30


class Broker:
    """An MQTT client. All that it publishes is retained, and sent again on each connection."""

    def __init__(
        self,
        config: HomeConfig,
        mqtt: MqttConfig,
        address: Address,
        planner: Planner,
        sensors: Sensors | None,
    ) -> None:
        node = f"wattmesh_{address[2:14]}"
        self._spec, self._mqtt, self._clock = config.home, mqtt, config.clock()
        self._inbox, self._overrides, self._sensors = planner.meter.inbox, planner.store.overrides, sensors
        self._meter_topic = config.meter.topic
        self._sensors_topic = config.sensors.topic if config.sensors else None
        self._prefix = mqtt.prefix or f"wattmesh/{address}"
        self._trouble = Trouble("Connected to the MQTT broker.")
        self._bad_reading = Trouble("Readings arrive over MQTT again.")
        live = config.version > 1 or sensors is not None
        synthetic = bool(config.meter.synthetic)
        announced = discovery(config.home, node, self._prefix, synthetic=synthetic, live=live)
        self._retained = {
            f"{mqtt.discovery_prefix}/sensor/{node}/{key}/config": json.dumps(sensor) if sensor else ""
            for key, sensor in announced.items()
        }
        if live:
            switch = pause_switch(config.home, node, self._prefix, synthetic=synthetic)
            self._retained[f"{mqtt.discovery_prefix}/switch/{node}/pause/config"] = json.dumps(switch)
        # A lasting session has the broker queue readings while the agent is down.
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id=node, clean_session=False)
        client.will_set(f"{self._prefix}/availability", "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_connect_fail = client.on_disconnect = self._on_loss
        self._secure(config)

    def __enter__(self) -> Self:
        port = self._mqtt.port or (8883 if self._mqtt.tls or self._mqtt.ca_file else 1883)
        self._client.connect_async(self._mqtt.host, port, KEEPALIVE_SECONDS)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.on_disconnect = None
        with suppress(RuntimeError):  # Not connected, so the last will has said it.
            self._client.publish(f"{self._prefix}/availability", "offline", 1, True).wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def publish(self, name: str, value: object) -> None:
        """Send `value` as JSON, if it has changed."""
        topic, payload = f"{self._prefix}/{name}", json.dumps(value)
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            # Without a connection paho would queue it, and replay stale set-points later.
            if self.connected:
                self._client.publish(topic, payload, retain=True)

    def _secure(self, config: HomeConfig) -> None:
        mqtt, password = self._mqtt, None
        if mqtt.password_file:
            path = config.path(mqtt.password_file)
            try:
                password = path.read_text("utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError):
                raise InputError(
                    f"{path}: cannot be read as UTF-8 text. Correct mqtt.password_file."
                ) from None
        self._client.username_pw_set(mqtt.username, password)
        if mqtt.tls or mqtt.ca_file:
            try:
                self._client.tls_set(str(config.path(mqtt.ca_file)) if mqtt.ca_file else None)
            except OSError:
                raise InputError(f"{mqtt.ca_file}: holds no PEM certificate. Correct mqtt.ca_file.") from None

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        if reason.is_failure:
            self._trouble.report(f"The MQTT broker refuses the agent: {reason}. Check username and password.")
            return
        self._trouble.clear()
        if self._meter_topic:
            client.subscribe(self._meter_topic, qos=1)
        # Without QoS the broker queues none of these: a late one would be wrong.
        for topic in filter(None, (self._sensors_topic, f"{self._prefix}/command")):
            client.subscribe(topic)
        for topic in list(self._retained):
            client.publish(topic, self._retained[topic], retain=True)
        client.publish(f"{self._prefix}/availability", "online", qos=1, retain=True)

    def _on_loss(self, *_: Any) -> None:
        if not self._trouble.message:
            self._trouble.report(f"No connection to the MQTT broker at {self._mqtt.host}. Trying again.")

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        """The lasting session may also hold the subscription of an earlier config."""
        if message.topic == self._meter_topic:
            self._on_reading(message)
        elif message.topic == self._sensors_topic and self._sensors:
            self._sensors.take(bytes(message.payload), None if message.retain else self._clock.now())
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
