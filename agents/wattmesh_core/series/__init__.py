"""Time series of meter readings: the one set of rules for the importer, scenarios and the agent.

`lengths` and `registers` turn stamped readings into `intervals`, which are laid on slots. `estimates` gives
usual use by clock time and values for gaps, and `local_time` converts between instants and clock times.
`repair` finds a meter's faults, and gives each slot a value and its `quality`.
All work on numpy arrays and open no file. They return what they found, and the caller words the message.
"""
