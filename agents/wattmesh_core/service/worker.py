"""The thread in which a service deals with the chain, so that no wait there holds up anything else."""

import threading
import time
from abc import ABC, abstractmethod

from wattmesh_core.errors import WattmeshError
from wattmesh_core.service.health import Fault

RETRY_SECONDS = 2.0
TICK_SECONDS = 0.5


class ChainWorker(ABC):
    """A thread that retries `session` for ever. Each step leaves a state from which a new process goes on."""

    def __init__(self) -> None:
        self.connected = False
        self.fault = Fault("In contact with the community.")
        self._crash: Exception | None = None

    @abstractmethod
    def session(self) -> None:
        """Connect and work. After a WattmeshError it is called again."""

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def check(self) -> None:
        """Raise here what ended the thread, so that the service does not live on without it."""
        if self._crash:
            raise self._crash

    def in_contact(self) -> None:
        self.connected = True
        self.fault.clear()

    def _run(self) -> None:
        while True:
            try:
                self.session()
            except WattmeshError as error:
                self.connected = False
                self.fault.report(error)
            except Exception as error:
                self._crash = error
                return
            time.sleep(RETRY_SECONDS)
