"""What a community is made of: its contracts, the aggregator's key, and the list of members."""
