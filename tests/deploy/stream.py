"""stream.py KEY URL...: sends ten transactions a second until its input closes, then prints the result."""

import json
import select
import sys
import time
from pathlib import Path

from wattmesh_core.account import Signer
from wattmesh_core.chain.connection import Connection
from wattmesh_core.chain.outbox import Outbox, Transaction

MOST = 36_000

if __name__ == "__main__":
    signer, connection = Signer.load(Path(sys.argv[1])), Connection(sys.argv[2:], patience=120)
    outbox, sent, committed = Outbox(connection), [], []
    print("sending", flush=True)
    while len(sent) < MOST and not select.select([sys.stdin], [], [], 0.1)[0]:
        sent += outbox.send([Transaction(signer, signer.address, b"")])
        outbox.resend()
        count = int(connection.request("eth_getTransactionCount", signer.address, "latest"), 16)
        committed.append((time.monotonic(), count))
    receipts = outbox.receipts(sent, 120)
    outbox.close()
    print(json.dumps({"sent": len(sent), "committed": committed, "last": receipts[-1]}))
