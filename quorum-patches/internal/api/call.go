package api

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/jsonrpc"
)

const (
	callTimeout    = time.Minute
	maxOutputBytes = 1 << 20
	maxOverridden  = 1000 // accounts
)

type callArgs struct {
	From                 common.Address   `json:"from"`
	To                   *common.Address  `json:"to"`
	Gas                  *hexutil.Uint64  `json:"gas"`
	GasPrice             *hexutil.U256    `json:"gasPrice"`
	MaxFeePerGas         *hexutil.U256    `json:"maxFeePerGas"`
	MaxPriorityFeePerGas *hexutil.U256    `json:"maxPriorityFeePerGas"`
	Value                *hexutil.U256    `json:"value"`
	Data                 *hexutil.Bytes   `json:"data"`
	Input                *hexutil.Bytes   `json:"input"`
	AccessList           types.AccessList `json:"accessList"`
}

// message fills in the defaults. A call may use as much gas as a block holds.
func (c callArgs) message(gasLimit uint64) (*core.Message, error) {
	if c.Data != nil && c.Input != nil && !bytes.Equal(*c.Data, *c.Input) {
		return nil, invalidParams(`"data" and "input" differ; give only "input"`)
	}
	if c.Gas != nil && *c.Gas > 0 {
		gasLimit = min(gasLimit, uint64(*c.Gas))
	}
	zero := new(hexutil.U256)
	tip := (*uint256.Int)(cmp.Or(c.GasPrice, c.MaxPriorityFeePerGas, zero))
	message := &core.Message{
		From: c.From, To: c.To, Value: (*uint256.Int)(cmp.Or(c.Value, zero)),
		Data: *cmp.Or(c.Input, c.Data, new(hexutil.Bytes)), AccessList: c.AccessList,
		GasLimit: gasLimit, GasPrice: tip, GasTipCap: tip,
		GasFeeCap: (*uint256.Int)(cmp.Or(c.GasPrice, c.MaxFeePerGas, (*hexutil.U256)(tip))),
	}
	return message.SkipNonceCheck().SkipEOACheck(), nil
}

type overrides map[common.Address]struct {
	Nonce     *hexutil.Uint64             `json:"nonce"`
	Code      *hexutil.Bytes              `json:"code"`
	Balance   *hexutil.U256               `json:"balance"`
	State     map[common.Hash]common.Hash `json:"state"`
	StateDiff map[common.Hash]common.Hash `json:"stateDiff"`
}

func (o overrides) apply(s *state.StateDB) error {
	if len(o) > maxOverridden {
		return overLimit("a call may override %d accounts", maxOverridden)
	}
	for address, account := range o {
		if account.Nonce != nil {
			s.SetNonce(address, uint64(*account.Nonce), tracing.NonceChangeUnspecified)
		}
		if account.Code != nil {
			s.SetCode(address, *account.Code, tracing.CodeChangeUnspecified)
		}
		if account.Balance != nil {
			s.SetBalance(address, (*uint256.Int)(account.Balance), tracing.BalanceChangeUnspecified)
		}
		if account.State != nil {
			s.SetStorage(address, account.State)
		}
		for slot, value := range account.StateDiff {
			s.SetState(address, slot, value)
		}
	}
	return nil
}

// simulate gives run a private state and a context that limits its time.
func (a stateAPI) simulate(ctx context.Context, args callArgs, block *rpc.BlockNumberOrHash, changes *overrides,
	run func(context.Context, *chain.Simulation, core.Message) error,
) error {
	if err := jsonrpc.Hold(ctx, a.calls); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	header, err := a.header(block)
	if err != nil {
		return err
	}
	s, err := a.node.Chain.Simulate(header)
	if err != nil {
		return err
	}
	defer s.Close()
	// An idle chain's head may be hours old, so "pending" runs at the time that the next block would have.
	if isPending(block) {
		s.Advance(a.node.Address(), a.node.Now())
	}
	message, err := args.message(header.GasLimit)
	if err != nil {
		return err
	}
	if changes != nil {
		if err := changes.apply(s.State); err != nil {
			return err
		}
		s.State.Finalise(a.node.Chain.Rules())
	}
	switch err := run(ctx, s, *message); {
	case errors.Is(err, chain.ErrTooHeavy):
		return overLimit("the call %v", err)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("execution aborted (timeout = %v)", callTimeout)
	default:
		return err
	}
}

func (a stateAPI) Call(ctx context.Context, args callArgs, block *rpc.BlockNumberOrHash, changes *overrides) (output hexutil.Bytes, err error) {
	err = a.simulate(ctx, args, block, changes, func(ctx context.Context, s *chain.Simulation, message core.Message) error {
		result, err := s.Run(ctx, message)
		if err != nil {
			return err
		}
		output = result.Return()
		return outcome(result)
	})
	return output, err
}

// outcome turns a revert into the error from which clients decode reasons and custom errors.
func outcome(result *core.ExecutionResult) error {
	if len(result.ReturnData) > maxOutputBytes {
		return overLimit("the call returns %d bytes, and the limit is %d; ask for less at a time", len(result.ReturnData), maxOutputBytes)
	} else if !errors.Is(result.Err, vm.ErrExecutionReverted) {
		return result.Err
	}
	message := vm.ErrExecutionReverted.Error()
	if reason, err := abi.UnpackRevert(result.Revert()); err == nil {
		message += ": " + reason
	}
	return &jsonrpc.Error{Code: codeReverted, Message: message, Data: hexutil.Bytes(result.Revert())}
}
