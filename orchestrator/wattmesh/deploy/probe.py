"""Run on the aggregator's host: commits a transaction that changes no contract's state."""

import json
import sys
from pathlib import Path

from wattmesh.aggregator.operator import Operator
from wattmesh_agent.chain.community import Community
from wattmesh_agent.errors import WattmeshError
from wattmesh_agent.market.records import Call


def probe(operator: Operator) -> dict[str, object]:
    found: dict[str, object] = {}

    # Sent from here, to see the receipt. `change` holds the key against the running service meanwhile.
    def send(community: Community) -> list[Call]:
        (receipt,) = community.transact(
            operator.signer, Call("registry", "mayTransact", (operator.signer.address,))
        )
        found.update(transaction=receipt["transactionHash"], block=int(receipt["blockNumber"], 16))
        return []

    operator.change(send)
    return found


if __name__ == "__main__":
    try:
        print(json.dumps(probe(Operator(Path(sys.argv[1])))))
    except WattmeshError as error:
        sys.exit(str(error))
