"""The protocols, by the name that their contract gives."""

from wattmesh_agent.market.bidder import Bidder
from wattmesh_agent.market.pairwise import PairwiseBidder
from wattmesh_agent.market.pooled import PooledBidder

BIDDERS: dict[str, type[Bidder]] = {"pooled": PooledBidder, "pairwise": PairwiseBidder}
