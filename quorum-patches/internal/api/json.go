package api

import (
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/jsonrpc"
	"wattmesh/node/internal/signed"
)

// object is a JSON result; nil is null.
type object = map[string]any

func hexBig(value *big.Int) *hexutil.Big { return (*hexutil.Big)(value) }

// listOf makes each item only when it is written.
func listOf(count int, item func(int) any) jsonrpc.List {
	return func(add func(any) error) (err error) {
		for i := 0; i < count && err == nil; i++ {
			err = add(item(i))
		}
		return err
	}
}

func headerJSON(h *types.Header) object {
	return object{
		"number": hexBig(h.Number), "hash": h.Hash(), "parentHash": h.ParentHash,
		"nonce": h.Nonce, "mixHash": h.MixDigest, "sha3Uncles": h.UncleHash, "logsBloom": h.Bloom,
		"stateRoot": h.Root, "transactionsRoot": h.TxHash, "receiptsRoot": h.ReceiptHash, "withdrawalsRoot": h.WithdrawalsHash,
		"miner": h.Coinbase, "difficulty": hexBig(h.Difficulty), "extraData": hexutil.Bytes(h.Extra),
		"gasLimit": hexutil.Uint64(h.GasLimit), "gasUsed": hexutil.Uint64(h.GasUsed),
		"timestamp": hexutil.Uint64(h.Time), "baseFeePerGas": hexBig(h.BaseFee),
	}
}

func blockJSON(record *chain.Record, full bool) object {
	txs := listOf(len(record.Receipts), func(i int) any {
		if full {
			return minedTxJSON(record, uint64(i))
		}
		return record.Block.Txs[i].Hash()
	})
	block := headerJSON(record.Block.Header)
	block["size"], block["transactions"] = hexutil.Uint64(record.Block.Size()), txs
	block["uncles"], block["withdrawals"] = []any{}, []any{}
	return block
}

func txJSON(encoded *signed.Tx, from common.Address) object {
	tx := encoded.Decoded()
	v, r, s := tx.RawSignatureValues()
	result := object{
		"blockHash": nil, "blockNumber": nil, "blockTimestamp": nil, "transactionIndex": nil,
		"hash": encoded.Hash(), "type": hexutil.Uint64(tx.Type()), "from": from, "to": tx.To(),
		"nonce": hexutil.Uint64(tx.Nonce()), "gas": hexutil.Uint64(tx.Gas()), "gasPrice": hexBig(tx.GasPrice()),
		"value": hexBig(tx.Value()), "input": hexutil.Bytes(tx.Data()),
		"v": hexBig(v), "r": hexBig(r), "s": hexBig(s),
	}
	if tx.Protected() {
		result["chainId"] = hexBig(tx.ChainId())
	}
	if tx.Type() != types.LegacyTxType {
		result["accessList"], result["yParity"] = append(types.AccessList{}, tx.AccessList()...), hexBig(v)
	}
	if tx.Type() == types.DynamicFeeTxType {
		result["maxFeePerGas"], result["maxPriorityFeePerGas"] = hexBig(tx.GasFeeCap()), hexBig(tx.GasTipCap())
	}
	return result
}

func minedTxJSON(record *chain.Record, index uint64) object {
	result := txJSON(record.Block.Txs[index], record.Senders[index])
	result["blockHash"], result["blockNumber"] = record.Block.Hash(), hexutil.Uint64(record.Block.Number())
	result["blockTimestamp"] = hexutil.Uint64(record.Block.Header.Time)
	result["transactionIndex"], result["gasPrice"] = hexutil.Uint64(index), hexBig(record.Receipts[index].EffectiveGasPrice)
	return result
}
