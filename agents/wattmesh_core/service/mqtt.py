"""A service's link to an MQTT broker. paho's own thread keeps it up, and reconnects."""

import json
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from wattmesh_core.errors import InputError
from wattmesh_core.service.config import MqttConfig, ServiceConfig
from wattmesh_core.service.health import Fault

KEEPALIVE_SECONDS = 30


class MqttClient:
    """An MQTT client. All that it publishes is retained, and sent again on each connection."""

    def __init__(self, config: ServiceConfig, mqtt: MqttConfig, address: str) -> None:
        self._mqtt, self._node = mqtt, f"wattmesh_{address[2:14]}"
        self._prefix = mqtt.prefix or f"wattmesh/{address}"
        self._fault = Fault("Connected to the MQTT broker.")
        self._retained: dict[str, str] = {}
        self._topics: dict[str, int] = {}
        # A lasting session has the broker queue messages while the service is down.
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id=self._node, clean_session=False)
        client.will_set(f"{self._prefix}/availability", "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_connect = self._on_connect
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
        """Send `value` as JSON to PREFIX/name, if it has changed."""
        topic, payload = f"{self._prefix}/{name}", json.dumps(value)
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            # Without a connection paho would queue it, and replay stale set-points later.
            if self.connected:
                self._client.publish(topic, payload, retain=True)

    def listen(self, name: str, take: Callable[[MQTTMessage], None], qos: int = 0) -> None:
        """Before connecting: have `take` called, in paho's thread, with each message to PREFIX/name."""
        self._topics[topic := f"{self._prefix}/{name}"] = qos
        self._client.message_callback_add(topic, lambda _client, _data, message: take(message))

    def _secure(self, config: ServiceConfig) -> None:
        mqtt = self._mqtt
        password = config.secret(mqtt.password_file, "mqtt.password_file") if mqtt.password_file else None
        self._client.username_pw_set(mqtt.username, password)
        if mqtt.tls or mqtt.ca_file:
            try:
                self._client.tls_set(str(config.path(mqtt.ca_file)) if mqtt.ca_file else None)
            except OSError:
                raise InputError(f"{mqtt.ca_file}: holds no PEM certificate. Correct mqtt.ca_file.") from None

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        if reason.is_failure:
            self._fault.report(f"The MQTT broker refuses the login: {reason}. Check username and password.")
            return
        self._fault.clear()
        for topic, qos in self._topics.items():
            client.subscribe(topic, qos)
        for topic in list(self._retained):
            client.publish(topic, self._retained[topic], retain=True)
        client.publish(f"{self._prefix}/availability", "online", qos=1, retain=True)

    def _on_loss(self, *_: Any) -> None:
        # paho calls this while it handles the cause.
        if isinstance(error := sys.exception(), ssl.SSLCertVerificationError):
            fix = "Give the name that it was made for as mqtt.host, and its authority as mqtt.ca_file"
            self._fault.report(
                f"The MQTT broker's certificate is refused: {error.verify_message.rstrip('.')}. {fix}."
            )
        elif not self._fault.message:
            self._fault.report(f"No connection to the MQTT broker at {self._mqtt.host}. Trying again.")
