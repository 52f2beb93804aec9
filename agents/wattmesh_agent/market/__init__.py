"""A home's side of a market day. Nothing here does I/O, so it runs against the chain or its twin."""
