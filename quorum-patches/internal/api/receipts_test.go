package api_test

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

func TestReceiptsAndLogsAreWrittenAsGoEthereumWritesThem(t *testing.T) {
	c, home := serve(t, "http"), Home(0)
	// It logs nothing under no topic, and 20 kB under three.
	logs := common.FromHex("5f5fa0" + "600160026003" + "614e205fa3")
	for _, tx := range []*signed.Tx{
		home.Next(Recorder, Word(7)), home.Next(Recorder, Word(0)), Home(1).Sign(&types.DynamicFeeTx{Gas: 1e6, Data: logs}),
	} {
		receipt := c.mine(tx)
		var got, want map[string]any
		var found any
		Must(t, c.call(&got, "eth_getTransactionReceipt", tx.Hash()))
		Must(t, c.call(&found, "eth_getLogs", map[string]any{"blockHash": receipt.BlockHash}))
		text, err := json.Marshal(receipt)
		Must(t, err)
		Must(t, json.Unmarshal(text, &want))
		want["to"], want["from"], want["type"] = got["to"], got["from"], []string{"0x0", "0x1", "0x2"}[tx.Type()]
		if delete(want, "root"); tx.To() != nil {
			want["contractAddress"] = nil
		}
		if !reflect.DeepEqual(got, want) || !reflect.DeepEqual(found, want["logs"]) || (got["to"] == nil) != (tx.To() == nil) {
			t.Errorf("got %.2000v\nwant %.2000v", got, want)
		}
		if tx.To() == nil && (len(receipt.Logs) != 2 || len(receipt.Logs[1].Data) != 20000 || receipt.Logs[1].Index != 1 || receipt.Logs[1].BlockTimestamp == 0) {
			t.Errorf("the logs are %+v", receipt.Logs)
		}
	}
}
