"""A home as a long-running service, and the parts that the aggregator's service shares with it."""
