"""The devnet's fast clock. It is moved in steps, so that it stands still while the devnet is down."""

import time
from datetime import datetime
from pathlib import Path

from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.compose.inside import AGGREGATOR, CLOCK, REGISTRY
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.records import day_number
from wattmesh_core.service.clock import HOUR_SECONDS, read_clock, set_clock
from wattmesh_core.service.config import load_config
from wattmesh_core.service.health import lock_state_dir
from wattmesh_core.service.worker import TICK_SECONDS, ChainWorker

STATE = Path("/tmp/state")


class FastClock(ChainWorker):
    """Advances the clock. It waits at midnight for the day's market, so a slow machine loses no trades."""

    def __init__(self, speed: float) -> None:
        super().__init__()
        self._config = load_config(AGGREGATOR, AggregatorConfig)
        # An hour at most, so that no step passes over the evening in which a market opens.
        self._step = min(speed * TICK_SECONDS, HOUR_SECONDS)
        self._pause = self._step / speed if speed else TICK_SECONDS

    def run(self) -> None:
        with lock_state_dir(STATE, "clock") as heartbeat:
            self.start()
            while True:
                self.check()
                heartbeat.beat(chain=self.connected, problem=self.fault.message)
                time.sleep(TICK_SECONDS)

    def session(self) -> None:
        with community_at(self._config.rpc, REGISTRY.read_text(encoding="ascii")) as community:
            self.in_contact()
            while True:
                now, _ = read_clock(CLOCK)
                if self._step and self._may_pass(community, now, now + self._step):
                    set_clock(CLOCK, now + self._step, speed=0)
                time.sleep(self._pause)

    def _may_pass(self, community: Community, start: float, end: float) -> bool:
        today, then = (datetime.fromtimestamp(moment, self._config.zone).date() for moment in (start, end))
        return then == today or community.status(day_number(then)).over
