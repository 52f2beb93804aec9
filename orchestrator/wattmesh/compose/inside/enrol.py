"""The `enrol` container: founds the community, then admits and funds its homes. Repeats change nothing."""

import time
from decimal import Decimal

from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.aggregator.operator import Operator
from wattmesh.compose.inside import AGGREGATOR, CONFIGS, REGISTRY, ROSTER
from wattmesh.deploy.aggregator_tasks import enrol
from wattmesh_core.account import Address, Signer
from wattmesh_core.errors import WattmeshError
from wattmesh_core.files import write_atomic
from wattmesh_core.service.config import load_config
from wattmesh_core.service.health import log

PATIENCE_SECONDS = 120
# Enough for years of made-up days.
HOME_TOKENS = Decimal(100_000)
POOL_TOKENS = Decimal(1_000_000)


def enrol_homes() -> None:
    config = load_config(AGGREGATOR, AggregatorConfig)
    if not (key := config.path(config.key_file)).exists():
        Signer().save(key)
    operator = Operator(AGGREGATOR)
    homes = [_address_of(path.stem) for path in sorted(CONFIGS.glob("home-*.yaml"))]
    enrol(operator, dict.fromkeys(homes, HOME_TOKENS) | {"pool": POOL_TOKENS})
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
