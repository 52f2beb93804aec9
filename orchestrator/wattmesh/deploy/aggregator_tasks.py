"""The tasks that the playbooks run on the aggregator's host: `enrol CONFIG` and `probe CONFIG`.

Each is one process, since a `wattmesh aggregator` command takes a small board many seconds to load.
"""

import json
import sys
from decimal import Decimal
from pathlib import Path

from wattmesh.aggregator.members.membership import set_by_operator
from wattmesh.aggregator.operator import Operator
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import Call


def enrol(operator: Operator, funds: dict[str, Decimal]) -> dict[str, object]:
    """Founds the community, and admits and funds these accounts. `pool` is only funded.

    A member that has left or has moved to a new key is the operator's to admit and pay, and is passed over.
    """
    passed = set_by_operator(operator)
    funds = {account: total for account, total in funds.items() if account not in passed}
    changes = [operator.found(), operator.admit([account for account in funds if account != "pool"])]
    for total in sorted(set(funds.values()) - {Decimal(0)}):
        changes.append(
            operator.fund([account for account in funds if funds[account] == total], int(total * TOKEN))
        )
    with community_at(operator.config.rpc, operator.registry) as community:
        return {"changed": any(changes), "members": community.read("registry", "members")}


def probe(operator: Operator) -> dict[str, object]:
    """Commits a transaction that changes no contract's state."""
    with operator.community() as community:
        (receipt,) = community.transact(
            operator.signer, Call("registry", "mayTransact", (operator.signer.address,))
        )
    return {"transaction": receipt["transactionHash"], "block": int(receipt["blockNumber"], 16)}


if __name__ == "__main__":
    try:
        task, operator = sys.argv[1], Operator(Path(sys.argv[2]))
        done = (
            probe(operator) if task == "probe" else enrol(operator, json.load(sys.stdin, parse_float=Decimal))
        )
        print(json.dumps(done))
    except WattmeshError as error:
        sys.exit(str(error))
