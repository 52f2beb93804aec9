package api

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/jsonrpc"
	"wattmesh/node/internal/pool"
	"wattmesh/node/internal/signed"
)

const (
	defaultSyncWait = 20 * time.Second
	maxSyncWait     = 5 * time.Minute
	maxSyncWaits    = 512 // fewer than the requests that the server has room for
)

// txAPI is the part of eth_* that sends and finds transactions.
type txAPI struct {
	backend
	waiting *jsonrpc.Lane
}

func newTxAPI(b backend) txAPI { return txAPI{b, jsonrpc.NewLane(maxSyncWaits)} }

func (a txAPI) submit(raw hexutil.Bytes) (*signed.Tx, error) {
	if len(raw) > pool.MaxTxBytes { // decoded, it could be many times larger
		return nil, fmt.Errorf("%w: transaction size %d, limit %d", pool.ErrOversized, len(raw), pool.MaxTxBytes)
	}
	tx, err := signed.Parse(raw)
	if errors.Is(err, types.ErrTxTypeNotSupported) && (raw[0] == types.BlobTxType || raw[0] == types.SetCodeTxType) {
		return nil, fmt.Errorf("%w: type %d", err, raw[0])
	} else if err != nil {
		return nil, invalidParams("not a signed transaction: " + err.Error())
	}
	return tx, a.node.Submit(tx)
}

func (a txAPI) SendRawTransaction(raw hexutil.Bytes) (common.Hash, error) {
	tx, err := a.submit(raw)
	if err != nil {
		return common.Hash{}, err
	}
	if c := a.node.Chain; c.Osaka(c.Head().Number+1) && chain.Ordinary(tx) {
		from, _ := c.Sender(tx) // the pool has checked it
		a.nonceReads.outlast(from)
	}
	return tx.Hash(), nil
}

// SendRawTransactionSync returns the receipt (EIP-7966).
func (a txAPI) SendRawTransactionSync(ctx context.Context, raw hexutil.Bytes, milliseconds *math.HexOrDecimal64) (jsonrpc.Joined, error) {
	wait := defaultSyncWait
	if milliseconds != nil && *milliseconds > 0 {
		wait = time.Duration(min(uint64(*milliseconds), uint64(maxSyncWait.Milliseconds()))) * time.Millisecond
	}
	if !a.waiting.TryAcquire(1) {
		return nil, overLimit("%d requests wait for a receipt already; use eth_sendRawTransaction", maxSyncWaits)
	}
	defer a.waiting.Release(1)
	tx, err := a.submit(raw)
	if err != nil {
		return nil, err
	}
	timeout := time.After(wait)
	for {
		head := a.node.Chain.Head()
		if receipt, err := a.GetTransactionReceipt(ctx, tx.Hash()); receipt != nil || err != nil {
			return receipt, err
		}
		select {
		case <-head.Replaced:
		case <-timeout:
			message := fmt.Sprintf("The transaction was added to the transaction pool but wasn't processed in %v", wait)
			return nil, &jsonrpc.Error{Code: codeSyncTimeout, Message: message, Data: tx.Hash()}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (a txAPI) mined(ctx context.Context, hash common.Hash) (*chain.Record, uint64, error) {
	place, found, err := a.node.Chain.Place(hash)
	if !found {
		return nil, 0, err
	}
	record, err := a.load(ctx, place.Number)
	return record, place.Index, err
}

func (a txAPI) GetTransactionReceipt(ctx context.Context, hash common.Hash) (jsonrpc.Joined, error) {
	record, index, err := a.mined(ctx, hash)
	if record == nil {
		return nil, err
	}
	return receiptJSON(record, index), nil
}

func (a txAPI) GetTransactionByHash(ctx context.Context, hash common.Hash) (object, error) {
	// The pool goes first: a transaction leaves it only after it shows in the chain.
	waiting := a.node.Pool.Get(hash)
	record, index, err := a.mined(ctx, hash)
	if record != nil {
		return minedTxJSON(record, index), nil
	} else if waiting == nil || err != nil {
		return nil, err
	}
	from, err := a.node.Chain.Sender(waiting)
	return txJSON(waiting, from), err
}

func (a txAPI) GetRawTransactionByHash(ctx context.Context, hash common.Hash) (*hexutil.Bytes, error) {
	tx := a.node.Pool.Get(hash)
	if tx == nil {
		record, index, err := a.mined(ctx, hash)
		if record == nil {
			return nil, err
		}
		tx = record.Block.Txs[index]
	}
	raw := hexutil.Bytes(tx.Raw())
	return &raw, nil
}
