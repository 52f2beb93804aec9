package api

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/jsonrpc"
)

// blockAPI is the part of eth_* that reads blocks. An unknown block is null.
type blockAPI struct{ backend }

func byNumber(number rpc.BlockNumber) rpc.BlockNumberOrHash {
	return rpc.BlockNumberOrHashWithNumber(number)
}

func byHash(hash common.Hash) rpc.BlockNumberOrHash {
	return rpc.BlockNumberOrHashWithHash(hash, false)
}

func (a blockAPI) BlockNumber() hexutil.Uint64 { return hexutil.Uint64(a.node.Chain.Head().Number) }

func (a blockAPI) GetBlockByNumber(ctx context.Context, number rpc.BlockNumber, full bool) (object, error) {
	return a.block(ctx, byNumber(number), full)
}

func (a blockAPI) GetBlockByHash(ctx context.Context, hash common.Hash, full bool) (object, error) {
	return a.block(ctx, byHash(hash), full)
}

func (a blockAPI) block(ctx context.Context, block rpc.BlockNumberOrHash, full bool) (object, error) {
	record, err := a.record(ctx, block)
	if record == nil {
		return nil, err
	}
	return blockJSON(record, full), nil
}

func (a blockAPI) GetBlockReceipts(ctx context.Context, block rpc.BlockNumberOrHash) (jsonrpc.List, error) {
	record, err := a.record(ctx, block)
	if record == nil {
		return nil, err
	}
	return listOf(len(record.Receipts), func(i int) any { return receiptJSON(record, uint64(i)) }), nil
}

func (a blockAPI) GetBlockTransactionCountByNumber(ctx context.Context, number rpc.BlockNumber) (*hexutil.Uint, error) {
	return a.txCount(ctx, byNumber(number))
}

func (a blockAPI) GetBlockTransactionCountByHash(ctx context.Context, hash common.Hash) (*hexutil.Uint, error) {
	return a.txCount(ctx, byHash(hash))
}

func (a blockAPI) txCount(ctx context.Context, block rpc.BlockNumberOrHash) (*hexutil.Uint, error) {
	record, err := a.record(ctx, block)
	if record == nil {
		return nil, err
	}
	count := hexutil.Uint(len(record.Receipts))
	return &count, nil
}

func (a blockAPI) GetTransactionByBlockNumberAndIndex(ctx context.Context, number rpc.BlockNumber, index hexutil.Uint64) (object, error) {
	return a.txAt(ctx, byNumber(number), uint64(index))
}

func (a blockAPI) GetTransactionByBlockHashAndIndex(ctx context.Context, hash common.Hash, index hexutil.Uint64) (object, error) {
	return a.txAt(ctx, byHash(hash), uint64(index))
}

func (a blockAPI) txAt(ctx context.Context, block rpc.BlockNumberOrHash, index uint64) (object, error) {
	record, err := a.record(ctx, block)
	if record == nil || index >= uint64(len(record.Receipts)) {
		return nil, err
	}
	return minedTxJSON(record, index), nil
}

func (a blockAPI) GetUncleCountByBlockNumber(number rpc.BlockNumber) (*hexutil.Uint, error) {
	return a.uncleCount(byNumber(number))
}

func (a blockAPI) GetUncleCountByBlockHash(hash common.Hash) (*hexutil.Uint, error) {
	return a.uncleCount(byHash(hash))
}

func (a blockAPI) uncleCount(block rpc.BlockNumberOrHash) (*hexutil.Uint, error) {
	if _, found, err := a.locate(&block); !found {
		return nil, err
	}
	return new(hexutil.Uint), nil
}
