"""Run on the aggregator's host: founds the community, and admits and funds the accounts on standard input.

One process does it all, since each `wattmesh aggregator` command takes a small board many seconds to load.
"""

import json
import sys
from decimal import Decimal
from pathlib import Path

from wattmesh.aggregator.operator import Operator
from wattmesh_agent.chain.lookup import community_at
from wattmesh_agent.errors import WattmeshError
from wattmesh_agent.market.fixed import TOKEN


def enrol(operator: Operator, funds: dict[str, Decimal]) -> dict[str, object]:
    changes = [operator.found(), operator.admit([account for account in funds if account != "pool"])]
    for total in sorted(set(funds.values()) - {Decimal(0)}):
        changes.append(
            operator.fund([account for account in funds if funds[account] == total], int(total * TOKEN))
        )
    with community_at(operator.config.rpc, operator.registry) as community:
        return {"changed": any(changes), "members": community.read("registry", "members")}


if __name__ == "__main__":
    try:
        print(json.dumps(enrol(Operator(Path(sys.argv[1])), json.load(sys.stdin, parse_float=Decimal))))
    except WattmeshError as error:
        sys.exit(str(error))
