"""Meter files to a scenario.

`detect` finds each file's format, and one of `formats` reads it into a `Source`. `homes` joins the channels
of each home, `period` picks the days, `slotting` lays the readings on the slots by the rules of
`wattmesh_agent.series`, `balance` turns them into the model's columns, and `assemble` makes the scenario.
Whatever is assumed on the way goes to `notes`.
"""
