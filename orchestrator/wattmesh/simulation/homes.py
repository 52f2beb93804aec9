"""The simulated homes of one process. Each has its own key and task, and sees nothing of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from wattmesh.simulation.feeder import LimitedParticipant
from wattmesh.simulation.options import MODES
from wattmesh_agent.bidding.participant import Outcome, Participant
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.task import LocalTask
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.account import Address, Signer
from wattmesh_core.billing.charges import Prices
from wattmesh_core.billing.deal import Wedge
from wattmesh_core.day import Forecast, HomeState
from wattmesh_core.feeder import Share
from wattmesh_core.market.records import Call, View
from wattmesh_core.market.tariff import ChainTariff


class HomeDay(NamedTuple):
    """How a home's day came out, and how it would have in the baseline mode."""

    outcome: Outcome
    baseline_bill: float
    baseline_discomfort: float


@dataclass
class _Home:
    spec: HomeSpec
    signer: Signer
    state: HomeState
    baseline_state: HomeState


def _task(
    spec: HomeSpec,
    forecast: Forecast,
    state: HomeState,
    own: Prices | None,
    tariff: ChainTariff,
    share: Share | None = None,
) -> LocalTask:
    prices, wedge = (
        (own.in_place_of(tariff) if own else tariff).prices(),
        Wedge(is_mixed=True) if own else None,
    )
    return LocalTask(
        spec, tariff.slots(), prices, forecast, state, vertical=tariff.vertical, share=share, wedge=wedge
    )


class HomeGroup:
    def __init__(self) -> None:
        self._homes: list[_Home] = []
        self._forecasts: Mapping[str, Forecast] = {}
        self._prices: Mapping[str, Prices] = {}
        self._participants: list[Participant] = []

    def add_homes(self, specs: Sequence[HomeSpec]) -> dict[str, Address]:
        self._homes = [_Home(spec, Signer(), HomeState(), HomeState()) for spec in specs]
        return {home.spec.id: home.signer.address for home in self._homes}

    def begin_day(
        self,
        protocol: str,
        forecasts: Mapping[str, Forecast],
        shares: Mapping[str, Share],
        prices: Mapping[str, Prices],
    ) -> None:
        """`prices` are the homes' own, if they differ."""
        self._forecasts, self._prices = forecasts, prices
        kind = LimitedParticipant if shares and protocol == "pooled" else Participant
        self._participants = []
        for home in self._homes:
            forecast, share = forecasts[home.spec.id], shares.get(home.spec.id)
            task = partial(
                _task, home.spec, forecast, home.state, own := prices.get(home.spec.id), share=share
            )
            self._participants.append(kind(home.signer.address, protocol, task, prices=own))

    def act(self, view: View) -> list[tuple[Address, Call]]:
        """One step against the twin."""
        return [(home.address, call) for home in self._participants if (call := home.act(view))]

    def load_client(self) -> None:
        """Import web3 ahead of need, while the devnet starts. Runs off the chain never pay for it."""
        import wattmesh_agent.bidding.rounds  # noqa: F401

    def run_rounds(self, urls: Sequence[str], registry: Address, day: int, head: int) -> tuple[int, int]:
        """A whole day against the chain. Returns how many transactions the homes sent, and the last block."""
        from wattmesh_agent.bidding.rounds import run_rounds
        from wattmesh_core.chain.community import Community
        from wattmesh_core.chain.connection import Connection
        from wattmesh_core.chain.subscription import catch_up

        signers = [home.signer for home in self._homes]
        connection = Connection(urls, patience=60)
        catch_up(connection, head)
        with Community(connection, registry) as community:
            run_rounds(community, day, list(zip(signers, self._participants, strict=True)))
            return community.outbox.transactions, connection.block_number()

    def end_day(self, tariff: ChainTariff, mode: str) -> dict[str, HomeDay]:
        """End the day, and carry storage levels and temperatures over to the next."""
        home_days = {}
        for home, participant in zip(self._homes, self._participants, strict=True):
            assert participant.outcome is not None
            baseline = self._baseline(home, participant, tariff, MODES[MODES[mode].baseline].vertical)
            home_days[home.spec.id] = HomeDay(
                participant.outcome, baseline.cost - baseline.discomfort, baseline.discomfort
            )
            home.state, home.baseline_state = participant.outcome.plan.end_state, baseline.end_state
        self._participants = []
        return home_days

    def _baseline(self, home: _Home, participant: Participant, tariff: ChainTariff, vertical: bool) -> Plan:
        if vertical == tariff.vertical and home.state == home.baseline_state:
            return participant.task(tariff).alone()
        forecast, own = self._forecasts[home.spec.id], self._prices.get(home.spec.id)
        return _task(
            home.spec, forecast, home.baseline_state, own, tariff._replace(vertical=vertical)
        ).alone()
