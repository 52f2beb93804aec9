package api

import (
	"errors"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/node"
)

var errNoHeader = errors.New("header not found")

// backend resolves the names of blocks. It has no exported method, as those would be served.
type backend struct{ node *node.Node }

// height resolves a number or a tag. Every block is final, so all tags but "earliest" mean the head.
func (b backend) height(number rpc.BlockNumber) uint64 {
	switch {
	case number == rpc.EarliestBlockNumber:
		return 0
	case number < 0:
		return b.node.Chain.Head().Number
	}
	return uint64(number)
}

func isPending(block *rpc.BlockNumberOrHash) bool {
	return block != nil && block.BlockNumber != nil && *block.BlockNumber == rpc.PendingBlockNumber
}

// locate resolves a number, tag or hash; nil means the head.
func (b backend) locate(block *rpc.BlockNumberOrHash) (number uint64, found bool, err error) {
	if block == nil {
		return b.node.Chain.Head().Number, true, nil
	}
	if hash, ok := block.Hash(); ok {
		return b.node.Chain.Number(hash)
	}
	tag, _ := block.Number()
	number = b.height(tag)
	return number, number <= b.node.Chain.Head().Number, nil
}

// record returns nil for an unknown block.
func (b backend) record(block rpc.BlockNumberOrHash) (*chain.Record, error) {
	number, found, err := b.locate(&block)
	if !found {
		return nil, err
	}
	return b.node.Chain.Record(number)
}

// header fails for an unknown block.
func (b backend) header(block *rpc.BlockNumberOrHash) (*types.Header, error) {
	number, found, err := b.locate(block)
	if err != nil {
		return nil, err
	} else if !found {
		return nil, errNoHeader
	}
	return b.node.Chain.Header(number)
}

// rpcError carries a JSON-RPC code and data.
type rpcError struct {
	code    int
	message string
	data    any
}

// Error codes, as other Ethereum nodes use them.
const (
	codeReverted      = 3
	codeSyncTimeout   = 4
	codeInvalidParams = -32602
	codeLimitExceeded = -32005
)

func (e *rpcError) Error() string  { return e.message }
func (e *rpcError) ErrorCode() int { return e.code }
func (e *rpcError) ErrorData() any { return e.data }

func invalidParams(message string) error { return &rpcError{code: codeInvalidParams, message: message} }
