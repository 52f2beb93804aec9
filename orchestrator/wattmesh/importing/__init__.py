"""Meter files to a scenario.

`sources` recognises each file and has one of `formats` read it into channels. `homes` joins the channels of
each home, `period` picks the days, `resample` and `gaps` lay the readings on the slots, `balance` turns them
into the model's columns, and `assemble` makes the scenario. Whatever is assumed on the way goes to `notes`.
"""
