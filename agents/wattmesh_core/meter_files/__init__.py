"""The reader of meter files, for `wattmesh import` and for a home's agent.

`detect` finds a file's format, and one of `formats` reads it into a `Source`: a meter for each home, with a
channel of kWh for each column. `vocabulary` tells a column's role and unit, `timestamps` and `readings` its
intervals, and `channels` joins those of one home. Whatever is assumed on the way goes to `notes`.
"""
