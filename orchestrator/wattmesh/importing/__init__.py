"""Meter files to a scenario.

`files` has each one read by `wattmesh_core.meter_files`. `homes` names the homes, `period` picks the days,
`slotting` lays the readings on the slots by the rules of `wattmesh_core.series`, `balance` turns them into
the model's columns, and `assemble` makes the scenario.
"""
