package api

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/jsonrpc"
	"wattmesh/node/internal/node"
)

var errNoHeader = errors.New("header not found")

// backend resolves the names of blocks. It has no exported method, as those would be served.
type backend struct {
	node *node.Node
	// Lanes for the work that holds a decoded block, that searches for logs, and that runs the EVM.
	blocks, searches, calls *jsonrpc.Lane
	// alternatives counts the addresses and topics that filters and subscriptions keep.
	alternatives *jsonrpc.Lane
	nonceReads   *nonceReads
}

func newBackend(n *node.Node) backend {
	return backend{n, jsonrpc.NewLane(3), jsonrpc.NewLane(2), jsonrpc.NewLane(8), jsonrpc.NewLane(maxKeptAlternatives), newNonceReads()}
}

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
func (b backend) record(ctx context.Context, block rpc.BlockNumberOrHash) (*chain.Record, error) {
	number, found, err := b.locate(&block)
	if !found {
		return nil, err
	}
	return b.load(ctx, number)
}

func (b backend) load(ctx context.Context, number uint64) (*chain.Record, error) {
	if err := jsonrpc.Hold(ctx, b.blocks); err != nil {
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

// Error codes, as other Ethereum nodes use them.
const (
	codeReverted    = 3
	codeSyncTimeout = 4
)

func invalidParams(message string) error {
	return &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: message}
}

func overLimit(format string, args ...any) error {
	return jsonrpc.Errorf(jsonrpc.CodeLimitExceeded, format, args...)
}
