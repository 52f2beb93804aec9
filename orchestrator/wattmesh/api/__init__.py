"""What `wattmesh` exports. These classes wrap the internal ones, which stay free to change."""

from wattmesh.api.meters import import_meters as import_meters
from wattmesh.api.replays import Replay as Replay
from wattmesh.api.results import Comparison as Comparison
from wattmesh.api.results import Result as Result
from wattmesh.api.running import compare as compare
from wattmesh.api.running import replay as replay
from wattmesh.api.running import run as run
from wattmesh.api.scenarios import Scenario as Scenario
from wattmesh.api.scenarios import generate as generate
from wattmesh.api.scenarios import load as load
from wattmesh_core.errors import InputError as InputError
from wattmesh_core.errors import WattmeshError as WattmeshError
