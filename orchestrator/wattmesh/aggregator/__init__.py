"""The aggregator's part: founding a community, setting each day's terms, and settling."""
