"""Four validators as real processes, each with its own flags and, if need be, its own host."""

import http.client
import json
import shutil
import subprocess
from contextlib import closing, contextmanager, suppress

from tests.devnet.support import wait_until

from wattmesh.devnet.binary import NodeBinary
from wattmesh.devnet.layout import Layout
from wattmesh.devnet.nodekey import enode_url, load_key

NODES = range(4)
UNREACHABLE = (OSError, http.client.HTTPException)


class RefusalError(Exception):
    """The node answered with an error."""


class Cluster:
    """A node that starts runs `binary`, which a test may replace."""

    def __init__(self, directory, lan=None, binary=None, osaka_block=0):
        self.layout, self.binary, self.lan = Layout(directory), NodeBinary.find(binary), lan
        self.state = self.layout.create(len(NODES), 0, self.binary)
        self.schedule(osaka_block)
        self.hosts = lan.addresses if lan else ["127.0.0.1"] * len(NODES)
        self.processes = {}
        urls = [
            enode_url(load_key(self.layout.key(node)).public_key, self.hosts[node], record.peer_port)
            for node, record in enumerate(self.state.nodes)
        ]
        for node in NODES:
            for name in ("static-nodes.json", "permissioned-nodes.json"):
                (self.layout.datadir(node) / name).write_text(json.dumps(urls))
            self.initialise(node)

    @contextmanager
    def running(self):
        try:
            self.start(*NODES)
            yield self
        finally:
            self.kill(*self.processes)

    def schedule(self, osaka_block):
        """Changes the genesis file. With None, it is as the release wrote it."""
        genesis = json.loads(self.layout.genesis.read_text())
        genesis["config"].pop("osakaBlock", None)
        if osaka_block is not None:
            genesis["config"]["osakaBlock"] = osaka_block
        self.layout.genesis.write_text(json.dumps(genesis))

    def initialise(self, node):
        command = self.binary.init_command(self.layout.datadir(node), self.layout.genesis)
        subprocess.run(command, check=True, capture_output=True)

    def start(self, *nodes, clock="0s"):
        for node in nodes:
            record = self.state.nodes[node]
            command = self.binary.run_command(self.layout.datadir(node), self.state.chain_id, record)
            command += [f"--{server}.addr={self.hosts[node]}" for server in ("p2p", "http", "ws")]
            # The node must not outlive the tests, however they end.
            command = ["setpriv", "--pdeathsig", "KILL", *command, f"--test.clockoffset={clock}"]
            with self.layout.log(node).open("ab") as log:
                self.processes[node] = subprocess.Popen(
                    self.lan.on(node, *command) if self.lan else command, stdout=log, stderr=log
                )
        for node in nodes:
            wait_until(lambda node=node: self._answers(node))

    def _answers(self, node):
        assert self.processes[node].poll() is None, self.layout.log(node).read_text()[-2000:]
        with suppress(*UNREACHABLE):
            return self.ask(node, "net_listening")

    def kill(self, *nodes):
        for node in nodes:
            self.processes[node].kill()
        for node in nodes:
            self.processes.pop(node).wait()

    def wipe(self, node):
        shutil.rmtree(self.binary.database(self.layout.datadir(node)))
        self.initialise(node)

    def ask_all(self, node, requests):
        body = [{"jsonrpc": "2.0", "id": i, "method": m, "params": p} for i, (m, *p) in enumerate(requests)]
        port = self.state.nodes[node].rpc_port
        with closing(http.client.HTTPConnection(self.hosts[node], port, timeout=60)) as connection:
            connection.request("POST", "/", json.dumps(body), {"Content-Type": "application/json"})
            replies = json.loads(connection.getresponse().read())
        for reply in replies:
            if "error" in reply:
                raise RefusalError(reply["error"]["message"])
        return [reply["result"] for reply in replies]

    def ask(self, node, *request):
        return self.ask_all(node, [request])[0]

    def height(self, node):
        return int(self.ask(node, "eth_blockNumber"), 16)

    def headers(self, node, first, last):
        return self.ask_all(node, [("eth_getBlockByNumber", hex(n), False) for n in range(first, last + 1)])
