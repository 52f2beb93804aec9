"""What `wattmesh` exports. These classes wrap the internal ones, which stay free to change."""

from wattmesh.api.meters import import_meters
from wattmesh.api.results import Comparison, Result
from wattmesh.api.running import compare, run
from wattmesh.api.scenarios import Scenario, generate, load
from wattmesh_agent.errors import InputError, WattmeshError

__all__ = [
    "Comparison",
    "InputError",
    "Result",
    "Scenario",
    "WattmeshError",
    "compare",
    "generate",
    "import_meters",
    "load",
    "run",
]
