package api_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/api"
	. "wattmesh/node/internal/testnet"
)

// The server recovers from a panic in a method, so the sign of one is its error.
func FuzzRequest(f *testing.F) {
	net, mined := New(f, 1, 0, 1).Start(0), Home(0).Next(Recorder, Word(1))
	net.Mine(0, mined)
	server, err := api.Serve(net.Nodes[0], api.Config{HTTP: "127.0.0.1:0"})
	Must(f, err)
	f.Cleanup(server.Close)
	node, err := rpc.Dial("http://" + server.HTTPAddress)
	Must(f, err)
	f.Cleanup(node.Close)
	call := fmt.Sprintf(`{"to": "%s", "gas": "0xfffff", "data": "0x%x"}`, Recorder, Word(2))
	requests := [][2]string{
		{"eth_call", fmt.Sprintf(`[%s, "pending", {"%s": {"balance": "0x1", "nonce": "0x1", "code": "0x00", "state": {}}}]`, call, Recorder)},
		{"eth_estimateGas", "[" + call + `, "0x0"]`},
		{"eth_getLogs", `[{"fromBlock": "0x0", "toBlock": "latest", "topics": [null]}]`},
		{"eth_getBlockByNumber", `["0x1", true]`},
		{"eth_getBlockReceipts", `[{"blockNumber": "0x1"}]`},
		{"eth_getTransactionByBlockNumberAndIndex", `["0x1", "0x0"]`},
		{"eth_getTransactionReceipt", fmt.Sprintf(`["%s"]`, mined.Hash())},
		{"eth_getStorageAt", fmt.Sprintf(`["%s", "0x0", "earliest"]`, Recorder)},
		{"eth_feeHistory", `["0x5", "latest", [10, 90]]`},
		{"eth_sendRawTransaction", fmt.Sprintf(`["%s"]`, raw(Home(1).Next(Recorder, Word(3))))},
		{"wattmesh_getCertificate", `["0x1"]`},
		{"istanbul_getSnapshot", `["0x1"]`},
		{"istanbul_getSignersFromBlock", `["0x1"]`},
		{"istanbul_status", `["0x0", "0x1"]`},
	}
	for i, request := range requests {
		f.Add(uint8(i), request[1])
	}
	f.Fuzz(func(t *testing.T, which uint8, text string) {
		var params []json.RawMessage
		if json.Unmarshal([]byte(text), &params) != nil {
			return
		}
		args := make([]any, len(params))
		for i, param := range params {
			args[i] = param
		}
		// A call may loop until a block's gas is gone.
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		method := requests[int(which)%len(requests)][0]
		err := node.CallContext(ctx, new(json.RawMessage), method, args...)
		if _, answered := err.(rpc.Error); err != nil && ctx.Err() == nil && (!answered || strings.Contains(err.Error(), "crashed")) {
			t.Fatalf("%s: %v", method, err)
		}
	})
}
