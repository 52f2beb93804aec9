"""Waits for, and votes on, the node of this host. A validator has only Python's standard library."""

import argparse
import http.client
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

RECORD, GENESIS = Path("/etc/wattmesh/cluster.json"), Path("/etc/wattmesh/genesis.json")
# Counted from the last progress. GoQuorum waits 35 s before it dials again.
PATIENCE_SECONDS = 120


class NotYetError(Exception):
    """What is still lacking. A new message counts as progress."""


class Node:
    """At a port on loopback, or at GoQuorum's socket."""

    def __init__(self, endpoint):
        self.endpoint = endpoint
        members = json.loads(RECORD.read_text())["nodes"]
        self.addresses = {member["public_key"]: member["address"] for member in members}
        self.names = {member["address"]: member["name"] for member in members}

    def ask(self, method, *params):
        request = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode()
        try:
            reply = json.loads(self.exchange(request))
        except (OSError, ValueError, http.client.HTTPException):
            raise NotYetError("the node does not answer") from None
        if "error" in reply:
            raise NotYetError(f"the node refuses {method}: {reply['error']['message']}")
        return reply["result"]

    def exchange(self, request):
        if self.endpoint.isdigit():
            connection = http.client.HTTPConnection("127.0.0.1", int(self.endpoint), timeout=20)
            connection.request("POST", "/", request, {"Content-Type": "application/json"})
            return connection.getresponse().read()
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(20)
            connection.connect(self.endpoint)
            connection.sendall(request)
            return connection.makefile().readline()

    def address(self):
        return self.ask("istanbul_nodeAddress").lower()

    def validators(self):
        return {address.lower() for address in self.ask("istanbul_getValidators", "latest")}

    def peers(self):
        """Each peer's head, and whether it votes. GoQuorum tells only its difficulty: 1 a block."""
        found = {}
        for peer in self.ask("admin_peers"):
            address = self.addresses.get(peer["enode"][len("enode://") :].partition("@")[0])
            for state in peer["protocols"].values():
                if isinstance(state, dict) and "voting" in state:
                    found[address] = state["head"], state["voting"]
                elif isinstance(state, dict) and "difficulty" in state:
                    found[address] = state["difficulty"] - 1, True
        return found

    def absent(self, validators):
        present = {address for address, (_, voting) in self.peers().items() if voting} | {self.address()}
        return sorted(self.names.get(address, address) for address in validators - present)


def tolerated(validators):
    """How many may be away, with a quorum of ceil(2n/3)."""
    return len(validators) // 3


def check_rules(node):
    """The unit starts the node even if `init` refuses the genesis."""
    wanted = json.loads(GENESIS.read_text())["config"].get("osakaBlock")
    # GoQuorum has no such key.
    taken = node.ask("admin_nodeInfo")["protocols"].get("eth", {}).get("osakaBlock", wanted)
    if taken != wanted:
        sys.exit(f"The node has not taken wattmesh_osaka_block. Deploy again, to learn why. {log_tail()}")


def join(node, _):
    check_rules(node)
    highest = max((head for head, _ in node.peers().values()), default=0)
    # The peers' heads are read first, since a busy chain is ahead again by the time that they are known.
    time.sleep(0.2)
    if (head := int(node.ask("eth_blockNumber"), 16)) < highest:
        raise NotYetError(f"the node stays behind its peers, at block {head}")
    validators = node.validators()
    if len(absent := node.absent(validators)) > tolerated(validators):
        raise NotYetError(
            f"the node has no link to {', '.join(absent)}, and so to no quorum of the {len(validators)} "
            "validators. Check that they run, and that no firewall closes their peer port"
        )
    if node.address() in validators and not node.ask("eth_mining"):
        raise NotYetError("the node is a validator but does not vote")


def spare(node, _):
    try:
        validators = node.validators()
    except NotYetError:
        return  # A node that is of no use can always be spared.
    absent = node.absent(validators)
    # One or two validators can spare none, and a chain that stands still already has nothing to lose.
    if node.address() in validators and absent and len(absent) == tolerated(validators):
        raise NotYetError(f"a restart would halt the chain while {', '.join(absent)} is away. Bring it back")


def vote(node, arguments):
    validators = node.validators()
    wishes = [(address, True) for address in arguments.add if address not in validators]
    wishes += [(address, False) for address in arguments.drop if address in validators]
    if node.address() in validators or not wishes:
        # GoQuorum keeps a wish that has come true, and would undo a later change with it.
        for address, add in node.ask("istanbul_candidates").items():
            if (address.lower() in validators) == add:
                node.ask("istanbul_discard", address)
    if wishes:
        address, add = wishes[0]
        arguments.changed = True
        if node.address() in validators and node.ask("istanbul_candidates").get(address) != add:
            node.ask("istanbul_propose", address, add)
        raise NotYetError(
            f"{node.names.get(address, address)} is not yet voted {'in' if add else 'out'}. "
            "More than half of the validators must be reached in one run"
        )
    return {"changed": arguments.changed, "validators": sorted(validators)}


def find(node, arguments):
    if node.ask("eth_getTransactionReceipt", arguments.transaction) is None:
        raise NotYetError("the node lacks the health check's transaction")


def log_tail():
    command = ["journalctl", "--unit=wattmesh-node", "--lines=5", "--output=cat", "--no-pager"]
    return "The node's log ends with:\n" + subprocess.run(command, capture_output=True, text=True).stdout


def wait_for(step, node, arguments):
    seen, give_up = set(), 0.0
    while True:
        try:
            return step(node, arguments)
        except NotYetError as lack:
            if str(lack) not in seen:
                seen.add(str(lack))
                give_up = time.monotonic() + PATIENCE_SECONDS
            if time.monotonic() > give_up:
                sys.exit(f"After {PATIENCE_SECONDS} s, {lack}. {log_tail()}")
        time.sleep(0.3)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("endpoint")
    steps = parser.add_subparsers(required=True)
    parsers = {step: steps.add_parser(step.__name__) for step in (join, spare, vote, find)}
    for step, own in parsers.items():
        own.set_defaults(step=step, changed=False)
    parsers[vote].add_argument("--add", nargs="*")
    parsers[vote].add_argument("--drop", nargs="*")
    parsers[find].add_argument("transaction")
    arguments = parser.parse_args()
    print(json.dumps(wait_for(arguments.step, Node(arguments.endpoint), arguments)))


if __name__ == "__main__":
    main()
