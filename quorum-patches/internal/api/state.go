package api

import (
	"math/big"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

// stateAPI is the part of eth_* that reads the state or runs the EVM on it, at any block.
type stateAPI struct{ backend }

func (a stateAPI) state(block *rpc.BlockNumberOrHash) (*state.StateDB, *types.Header, error) {
	header, err := a.header(block)
	if err != nil {
		return nil, nil, err
	}
	opened, err := a.node.Chain.State(header)
	return opened, header, err
}

func (a stateAPI) GetBalance(address common.Address, block *rpc.BlockNumberOrHash) (*hexutil.Big, error) {
	s, _, err := a.state(block)
	if err != nil {
		return nil, err
	}
	return hexBig(s.GetBalance(address).ToBig()), s.Error()
}

func (a stateAPI) GetCode(address common.Address, block *rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	s, _, err := a.state(block)
	if err != nil {
		return nil, err
	}
	return s.GetCode(address), s.Error()
}

func (a stateAPI) GetStorageAt(address common.Address, slot string, block *rpc.BlockNumberOrHash) (common.Hash, error) {
	// Clients send slots both with and without leading zeros.
	position, ok := new(big.Int).SetString(strings.TrimPrefix(slot[:min(len(slot), 67)], "0x"), 16)
	if !ok || len(slot) > 66 || position.Sign() < 0 || position.BitLen() > 256 {
		return common.Hash{}, invalidParams("the slot must be a hex number of at most 32 bytes")
	}
	s, _, err := a.state(block)
	if err != nil {
		return common.Hash{}, err
	}
	return s.GetState(address, common.BigToHash(position)), s.Error()
}

func (a stateAPI) GetTransactionCount(address common.Address, block *rpc.BlockNumberOrHash) (hexutil.Uint64, error) {
	// The pool goes first, so a block that lands in between cannot hide a transaction from both.
	var pending uint64
	if isPending(block) {
		a.nonceReads.note(address)
		pending = a.node.Pool.NextNonce(address)
	}
	s, _, err := a.state(block)
	if err != nil {
		return 0, err
	}
	return hexutil.Uint64(max(pending, s.GetNonce(address))), s.Error()
}
