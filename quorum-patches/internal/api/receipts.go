package api

import (
	"encoding/hex"
	"strconv"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/jsonrpc"
)

// Receipts and logs are most of what a node sends its clients, so they are written without reflection.

// text is JSON under construction. Each method takes the text that comes before its value.
type text []byte

func (t text) bytes(before string, value []byte) text {
	return append(hex.AppendEncode(append(append(t, before...), `"0x`...), value), '"')
}

func (t text) number(before string, value uint64) text {
	return append(strconv.AppendUint(append(append(t, before...), `"0x`...), value, 16), '"')
}

func (t text) log(log *types.Log) text {
	t = append(t.bytes(`{"address":`, log.Address[:]), `,"topics":[`...)
	for i := range log.Topics {
		t = t.bytes(comma(i), log.Topics[i][:])
	}
	t = t.bytes(`],"data":`, log.Data).number(`,"blockNumber":`, log.BlockNumber).
		bytes(`,"transactionHash":`, log.TxHash[:]).number(`,"transactionIndex":`, uint64(log.TxIndex)).
		bytes(`,"blockHash":`, log.BlockHash[:]).number(`,"blockTimestamp":`, log.BlockTimestamp).
		number(`,"logIndex":`, uint64(log.Index))
	return append(t, `,"removed":false}`...)
}

func comma(index int) string { return ","[:min(index, 1)] }

func logJSON(log *types.Log) jsonrpc.Text {
	return func(to []byte) []byte { return text(to).log(log) }
}

// receipt writes all but the logs and what closes them.
func (t text) receipt(record *chain.Record, index uint64) text {
	tx, receipt := record.Block.Txs[index], record.Receipts[index]
	t = t.bytes(`{"blockHash":`, record.Block.Hash().Bytes()).number(`,"blockNumber":`, record.Block.Number()).
		bytes(`,"transactionHash":`, tx.Hash().Bytes()).number(`,"transactionIndex":`, index).
		number(`,"type":`, uint64(tx.Type())).bytes(`,"from":`, record.Senders[index][:])
	if to := tx.To(); to != nil {
		t = t.bytes(`,"contractAddress":null,"to":`, to[:])
	} else {
		t = t.bytes(`,"to":null,"contractAddress":`, receipt.ContractAddress[:])
	}
	t = t.number(`,"gasUsed":`, receipt.GasUsed).number(`,"cumulativeGasUsed":`, receipt.CumulativeGasUsed).
		number(`,"status":`, receipt.Status).bytes(`,"logsBloom":`, receipt.Bloom[:])
	return append(receipt.EffectiveGasPrice.Append(append(t, `,"effectiveGasPrice":"0x`...), 16), `","logs":`...)
}

func receiptJSON(record *chain.Record, index uint64) jsonrpc.Joined {
	logs := record.Receipts[index].Logs
	return jsonrpc.Joined{
		jsonrpc.Text(func(to []byte) []byte { return text(to).receipt(record, index) }),
		listOf(len(logs), func(i int) any { return logJSON(logs[i]) }),
		jsonrpc.Text(func(to []byte) []byte { return append(to, '}') }),
	}
}
