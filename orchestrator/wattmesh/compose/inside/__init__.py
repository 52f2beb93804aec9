"""The containers that only a devnet has. These paths are those of docker/compose.yaml."""

from pathlib import Path

NODES = Path("/nodes")
CONFIGS = Path("/devnet")
AGGREGATOR = CONFIGS / "aggregator.yaml"
CLOCK = Path("/clock/clock.json")
ROSTER = Path("/roster")
"""Public addresses only: each home's, in a file of its name, and the community's."""
REGISTRY = ROSTER / "registry"
