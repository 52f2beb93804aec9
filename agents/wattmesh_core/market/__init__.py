"""The protocol: the contracts' records and numbers, masks and seals. No I/O, so a twin can be the chain."""
