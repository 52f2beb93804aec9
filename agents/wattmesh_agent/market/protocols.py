"""The protocols, by the name that their contract gives."""

from wattmesh_agent.market.bidder import Bidder
from wattmesh_agent.market.pairwise import PairwiseBidder

BIDDERS: dict[str, type[Bidder]] = {"pairwise": PairwiseBidder}
