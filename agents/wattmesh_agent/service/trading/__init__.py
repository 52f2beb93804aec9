"""The agent's dealings with the chain: bids, reports of readings, and bills."""
