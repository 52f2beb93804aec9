"""After a spoilt clearing: finding the homes that cannot show an honest bid beneath their masks."""

from wattmesh_core.billing.review import Review
from wattmesh_core.market.clearing import LivePhase
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.live_view import LiveView, proven_curve
from wattmesh_core.market.records import Call


def exclusion_calls(contracts: Contracts, secret: bytes, review: Review | None = None) -> list[Call]:
    """Call it once all homes have sent a proof, or have had their time, or if a barred home has a seat."""
    view = LiveView.read(contracts, contracts.read("registry", "members"))
    status = view.status
    if status.phase != LivePhase.SPOILT:
        return []
    if intruders := review and review.intruders(view):
        return [Call("live", "exclude", (status.step, intruders))]
    since = contracts.status(status.day).opened_at_block
    proofs = {home: proof for _, home, proof in contracts.events("live", "Proved", status.step, since=since)}
    culprits = [
        home
        for home, seat in view.seats.items()
        if seat.bid_step == status.step and not proven_curve(proofs.get(home, b""), secret, home, view)
    ]
    return [Call("live", "exclude", (status.step, culprits))]
