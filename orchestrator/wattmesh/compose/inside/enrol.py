"""What an operator does once: found the community, then admit and fund its homes. Repeats change nothing."""

import time

from wattmesh.aggregator.operator import AggregatorConfig, Operator
from wattmesh.compose.inside import AGGREGATOR, CONFIGS, REGISTRY, ROSTER
from wattmesh_agent.account import Address, Signer
from wattmesh_agent.errors import WattmeshError
from wattmesh_agent.files import write_atomic
from wattmesh_agent.market.fixed import TOKEN
from wattmesh_agent.service.config import load_config
from wattmesh_agent.service.health import log

PATIENCE_SECONDS = 120
# Enough for years of made-up days.
HOME_TOKENS = 100_000
POOL_TOKENS = 1_000_000


def enrol_homes() -> None:
    config = load_config(AGGREGATOR, AggregatorConfig)
    if not (key := config.path(config.key_file)).exists():
        Signer().save(key)
    operator = Operator(AGGREGATOR)
    operator.found()
    homes = [_address_of(path.stem) for path in sorted(CONFIGS.glob("home-*.yaml"))]
    operator.admit(homes)
    operator.fund(homes, HOME_TOKENS * TOKEN)
    operator.fund(["pool"], POOL_TOKENS * TOKEN)
    write_atomic(REGISTRY, operator.registry)
    log.info("The community %s has its %d synthetic homes.", operator.registry, len(homes))


def _address_of(home: str) -> Address:
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not (ROSTER / home).exists():
        if time.monotonic() > give_up:
            raise WattmeshError(
                f"docker/devnet/{home}.yaml: this home has posted no address. "
                "Give it a service in compose.yaml, or delete the file."
            )
        time.sleep(0.2)
    return (ROSTER / home).read_text(encoding="ascii").strip()
