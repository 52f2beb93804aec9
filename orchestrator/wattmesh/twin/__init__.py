"""The contracts again, in memory and to the last integer: for quick studies, and to audit a chain.

Each class mirrors the Solidity contract of its name, function for function, and tests hold the two equal.
"""

from wattmesh.twin.community import Twin

__all__ = ["Twin"]
