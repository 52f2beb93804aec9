"""Transactive energy for a street of smart homes.

`__all__` is the public API (docs/researcher/python.md). Submodules are internal, but for `Devnet`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wattmesh.api import (
        Comparison,
        InputError,
        Replay,
        Result,
        Scenario,
        WattmeshError,
        compare,
        generate,
        import_meters,
        load,
        replay,
        run,
    )
else:
    # Loaded on first use, so that the command line does not wait for pandas. Type checkers must not see
    # this function, or they would accept any mistyped name.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module("wattmesh.api"), name)


__all__ = [
    "Comparison",
    "InputError",
    "Replay",
    "Result",
    "Scenario",
    "WattmeshError",
    "compare",
    "generate",
    "import_meters",
    "load",
    "replay",
    "run",
]


def __dir__() -> list[str]:
    return __all__
