"""A home's optional devices, one in each file. `spec.HomeSpec` lists them.

Reading a scenario loads these files, so none may import cvxpy at its top: that takes seconds on a Pi.
"""
