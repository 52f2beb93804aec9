package api

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"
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

func (a blockAPI) GetBlockByNumber(number rpc.BlockNumber, full bool) (object, error) {
	return a.block(byNumber(number), full)
}

func (a blockAPI) GetBlockByHash(hash common.Hash, full bool) (object, error) {
	return a.block(byHash(hash), full)
}

func (a blockAPI) block(block rpc.BlockNumberOrHash, full bool) (object, error) {
	record, err := a.record(block)
	if record == nil {
		return nil, err
	}
	return blockJSON(record, full), nil
}

func (a blockAPI) GetBlockReceipts(block rpc.BlockNumberOrHash) ([]object, error) {
	record, err := a.record(block)
	if record == nil {
		return nil, err
	}
	receipts := make([]object, len(record.Receipts))
	for i := range receipts {
		receipts[i] = receiptJSON(record, uint64(i))
	}
	return receipts, nil
}

func (a blockAPI) GetBlockTransactionCountByNumber(number rpc.BlockNumber) (*hexutil.Uint, error) {
	return a.txCount(byNumber(number))
}

func (a blockAPI) GetBlockTransactionCountByHash(hash common.Hash) (*hexutil.Uint, error) {
	return a.txCount(byHash(hash))
}

func (a blockAPI) txCount(block rpc.BlockNumberOrHash) (*hexutil.Uint, error) {
	record, err := a.record(block)
	if record == nil {
		return nil, err
	}
	count := hexutil.Uint(len(record.Receipts))
	return &count, nil
}

func (a blockAPI) GetTransactionByBlockNumberAndIndex(number rpc.BlockNumber, index hexutil.Uint64) (object, error) {
	return a.txAt(byNumber(number), uint64(index))
}

func (a blockAPI) GetTransactionByBlockHashAndIndex(hash common.Hash, index hexutil.Uint64) (object, error) {
	return a.txAt(byHash(hash), uint64(index))
}

func (a blockAPI) txAt(block rpc.BlockNumberOrHash, index uint64) (object, error) {
	record, err := a.record(block)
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
