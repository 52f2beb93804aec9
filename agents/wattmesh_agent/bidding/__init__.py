"""A home's side of the protocols: the day-ahead rounds, and the live market's masked bids."""
