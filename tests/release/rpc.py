"""A node's JSON-RPC methods, found by asking it."""

import json
import re
from contextlib import contextmanager

from eth_hash.auto import keccak
from websockets.sync.client import connect

NO_SUCH_METHOD = -32601
BLOCK = "0xa"


@contextmanager
def caller(url):
    with connect(url.replace("http", "ws", 1), max_size=None, proxy=None) as socket:

        def call(method, *params):
            socket.send(json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
            while "id" not in (reply := json.loads(socket.recv(60))):
                pass  # A subscription's notice.
            return reply

        yield call


def questions(call, root, registry):
    """Requests for all that a node serves: the functions in its source that it also answers to.

    A method gets each of some usual lists of parameters that it accepts, or else none.
    """
    source = "".join(path.read_text("utf-8") for path in (root / "quorum-patches").rglob("api/*.go"))
    names = {name[0].lower() + name[1:] for name in re.findall(r"^func \(.+?\) ([A-Z]\w*)\(", source, re.M)}
    methods = [f"{space}_{name}" for space in call("rpc_modules")["result"] for name in sorted(names)]
    usual = _usual_parameters(call, registry)
    found = [["eth_subscribe", name] for name in sorted(names) if _exists(call("eth_subscribe", name))]
    for method in methods:
        if _exists(call(method)):
            accepted = [params for params in usual if "result" in call(method, *params)]
            found += [[method, *params] for params in accepted or [[]]]
    return found


def _exists(reply):
    return reply.get("error", {}).get("code") != NO_SUCH_METHOD


def _usual_parameters(call, registry):
    block = call("eth_getBlockByNumber", BLOCK, False)["result"]
    members = {"to": registry, "data": "0x" + keccak(b"members()")[:4].hex()}
    return [
        [],
        *([name, *more] for name in (BLOCK, block["hash"]) for more in ([], [True], ["0x0"])),
        [block["transactions"][0]],
        [registry, BLOCK],
        [registry, "0x0", BLOCK],
        [members, BLOCK],
        [{"fromBlock": "0x0", "toBlock": BLOCK}],
        ["0x2", BLOCK, [50]],
    ]


def answers(call, asked):
    """By request, its result, or "refused" where the method exists but wants other parameters."""
    replies = {json.dumps(question): call(*question) for question in asked}
    return {key: reply.get("result", "refused") for key, reply in replies.items() if _exists(reply)}
