"""The kinds of device, one in each file. `kinds` finds them, and no file outside this folder knows one.

Reading a scenario loads these files, so none may import cvxpy at its top: that takes seconds on a Pi.
"""
