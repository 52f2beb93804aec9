"""What a home and the operator share: the protocol, billing rules, file readers and running a service.

Internal: programs use the `wattmesh` package.
"""
