"""A proxy that lies about a real devnet, and ways to put transactions on one."""

import json
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests
import rlp
from eth_hash.auto import keccak

from wattmesh.audit.hashing import list_root
from wattmesh.audit.header import Header
from wattmesh.audit.run import audit
from wattmesh.audit.transactions import data, read_receipt, read_transaction
from wattmesh.devnet.layout import Layout
from wattmesh_core.account import Signer
from wattmesh_core.chain.connection import Connection
from wattmesh_core.chain.outbox import Outbox

BLOCK, RECEIPTS, CERTIFICATE = "eth_getBlockByNumber", "eth_getBlockReceipts", "wattmesh_getCertificate"


def run_audit(url, **options):
    with closing(Connection([url])) as connection:
        return audit(connection, **options)


def ask(url, method, *params):
    with closing(Connection([url])) as connection:
        return connection.request(method, *params)


def send(url, signer, to, calldata, gas=5_000_000):
    """Mines one transaction, and returns its receipt."""
    with closing(Connection([url])) as connection, closing(Outbox(connection)) as outbox:
        raw = signer.sign(outbox.chain_id, outbox.next_nonce(signer.address), gas, to, calldata)
        return connection.request("eth_sendRawTransactionSync", "0x" + raw.hex())


@contextmanager
def proxy(url, lie):
    """Yields the URL of a node whose every result is `lie(method, params, true result)`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            batch = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            with requests.Session() as session:
                session.trust_env = False
                replies = {reply["id"]: reply for reply in session.post(url, json=batch, timeout=60).json()}
            for request in batch:
                if "result" in (reply := replies[request["id"]]):
                    reply["result"] = lie(request["method"], request["params"], reply["result"])
            body = json.dumps(list(replies.values())).encode()
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def editing(method, number, edit):
    """A lie that changes one result about one block in place."""

    def lie(asked, params, result):
        if asked == method and params[0] == hex(number):
            edit(result)
        return result

    return lie


def validator_keys(network):
    layout = Layout(network.directory)
    return [Signer(data(layout.key(node).read_text().strip())) for node in range(len(network.rpc))]


def key_address(key):
    return data(key.address)


def votes(network, keys, block, round_number=0, phase=2):
    """Signatures by the layout in docs/contributor/node.md."""
    genesis = data(ask(network.rpc[0], BLOCK, "0x0", False)["hash"])
    text = b"wattmesh-ibft-v1" + network.chain_id.to_bytes(8) + genesis + bytes([phase])
    text += int(block["number"], 16).to_bytes(8) + round_number.to_bytes(4) + data(block["hash"]) + bytes(4)
    return ["0x" + key.sign_digest(keccak(text)).hex() for key in keys]


def with_validators(block, validators):
    extra = rlp.decode(data(block["extraData"]))
    extra[1] = sorted(validators)
    block["extraData"] = "0x" + rlp.encode(extra).hex()


def rewriting(network, number, edit, keys):
    """A lie in which the chain ends with a block changed by `edit(block, receipts)`, and signed by `keys`.

    All its hashes and roots are right, so with the validators' own keys only the twin can tell.
    """
    url, place = network.rpc[0], hex(number)
    block, receipts = ask(url, BLOCK, place, True), ask(url, RECEIPTS, place)
    edit(block, receipts)
    encoded = []
    for transaction, receipt in zip(block["transactions"], receipts, strict=True):
        before = int(receipt["cumulativeGasUsed"], 16) - int(receipt["gasUsed"], 16)
        encoded.append(read_receipt(receipt, read_transaction(transaction, network.chain_id), before).encoded)
    block["receiptsRoot"] = "0x" + list_root(encoded).hex()
    block["hash"] = "0x" + Header(block).hash.hex()
    certificate = {"round": "0x0", "signatures": votes(network, keys, block)}
    forged = {BLOCK: block, RECEIPTS: receipts, CERTIFICATE: certificate}

    def lie(method, params, result):
        if method == "eth_blockNumber":
            return place
        if method == "admin_peers":
            return []
        return forged[method] if method in forged and params[0] == place else result

    return lie
