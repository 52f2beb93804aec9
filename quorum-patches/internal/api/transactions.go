package api

import (
	"context"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
)

const (
	defaultSyncWait = 20 * time.Second
	maxSyncWait     = 5 * time.Minute
)

// txAPI is the part of eth_* that sends and finds transactions.
type txAPI struct{ backend }

func (a txAPI) SendRawTransaction(raw hexutil.Bytes) (common.Hash, error) {
	tx := new(types.Transaction)
	if err := tx.UnmarshalBinary(raw); err != nil {
		return common.Hash{}, invalidParams("not a signed transaction: " + err.Error())
	}
	return tx.Hash(), a.node.Submit(tx)
}

// SendRawTransactionSync returns the receipt (EIP-7966).
func (a txAPI) SendRawTransactionSync(ctx context.Context, raw hexutil.Bytes, milliseconds *math.HexOrDecimal64) (object, error) {
	wait := defaultSyncWait
	if milliseconds != nil && *milliseconds > 0 {
		wait = time.Duration(min(uint64(*milliseconds), uint64(maxSyncWait.Milliseconds()))) * time.Millisecond
	}
	hash, err := a.SendRawTransaction(raw)
	if err != nil {
		return nil, err
	}
	timeout := time.After(wait)
	for {
		head := a.node.Chain.Head()
		if receipt, err := a.GetTransactionReceipt(hash); receipt != nil || err != nil {
			return receipt, err
		}
		select {
		case <-head.Replaced:
		case <-timeout:
			message := fmt.Sprintf("The transaction was added to the transaction pool but wasn't processed in %v", wait)
			return nil, &rpcError{codeSyncTimeout, message, hash}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (a txAPI) mined(hash common.Hash) (*chain.Record, uint64, error) {
	place, found, err := a.node.Chain.Place(hash)
	if !found {
		return nil, 0, err
	}
	record, err := a.node.Chain.Record(place.Number)
	return record, place.Index, err
}

func (a txAPI) GetTransactionReceipt(hash common.Hash) (object, error) {
	record, index, err := a.mined(hash)
	if record == nil {
		return nil, err
	}
	return receiptJSON(record, index), nil
}

func (a txAPI) GetTransactionByHash(hash common.Hash) (object, error) {
	// The pool goes first: a transaction leaves it only after it shows in the chain.
	waiting := a.node.Pool.Get(hash)
	record, index, err := a.mined(hash)
	if record != nil {
		return minedTxJSON(record, index), nil
	} else if waiting == nil || err != nil {
		return nil, err
	}
	from, err := types.Sender(a.node.Chain.Signer(), waiting)
	return txJSON(waiting, from), err
}

func (a txAPI) GetRawTransactionByHash(hash common.Hash) (*hexutil.Bytes, error) {
	tx := a.node.Pool.Get(hash)
	if tx == nil {
		record, index, err := a.mined(hash)
		if record == nil {
			return nil, err
		}
		tx = record.Block.Transactions()[index]
	}
	raw, err := tx.MarshalBinary()
	return (*hexutil.Bytes)(&raw), err
}
