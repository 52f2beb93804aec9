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
	"github.com/ethereum/go-ethereum/eth/gasestimator"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"

	"wattmesh/node/internal/rules"
)

const (
	callTimeout     = time.Minute
	maxRunningCalls = 16
	estimateSlack   = 0.015 // an estimate may be this much too high, which saves most of the search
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

func (o overrides) apply(s *state.StateDB) {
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
}

// simulate gives run a private state and a context that limits its time.
func (a stateAPI) simulate(ctx context.Context, args callArgs, block *rpc.BlockNumberOrHash, changes *overrides,
	run func(context.Context, *core.Message, *state.StateDB, *types.Header) error,
) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	select {
	case a.calls <- struct{}{}:
		defer func() { <-a.calls }()
	case <-ctx.Done():
		return &rpcError{code: codeLimitExceeded, message: "the node is busy with other calls; try again"}
	}
	s, header, err := a.state(block)
	if err != nil {
		return err
	}
	// An idle chain's head may be hours old, so "pending" runs at the time that the next block would have.
	if isPending(block) {
		header = rules.NewHeader(header, a.node.Address(), rules.Extra{UnixMilli: uint64(max(a.node.Now().UnixMilli(), 0))})
	}
	message, err := args.message(header.GasLimit)
	if err != nil {
		return err
	}
	if changes != nil {
		changes.apply(s)
		s.Finalise(a.node.Chain.Rules())
	}
	err = run(ctx, message, s, header)
	if ctx.Err() != nil { // a cancelled EVM reports success
		return fmt.Errorf("execution aborted (timeout = %v)", callTimeout)
	}
	return cmp.Or(s.Error(), err)
}

func (a stateAPI) Call(ctx context.Context, args callArgs, block *rpc.BlockNumberOrHash, changes *overrides) (output hexutil.Bytes, err error) {
	err = a.simulate(ctx, args, block, changes, func(ctx context.Context, message *core.Message, s *state.StateDB, header *types.Header) error {
		chain := a.node.Chain
		evm := vm.NewEVM(core.NewEVMBlockContext(header, chain.Context(), nil), s, chain.Config(), vm.Config{NoBaseFee: true})
		defer evm.Release()
		defer context.AfterFunc(ctx, evm.Cancel)()
		result, err := core.ApplyMessage(evm, message, nil)
		if err != nil {
			return err
		}
		output = result.Return()
		return withRevertData(result.Err, result.Revert())
	})
	return output, err
}

func (a stateAPI) EstimateGas(ctx context.Context, args callArgs, block *rpc.BlockNumberOrHash, changes *overrides) (gas hexutil.Uint64, err error) {
	pending := byNumber(rpc.PendingBlockNumber)
	block = cmp.Or(block, &pending)
	err = a.simulate(ctx, args, block, changes, func(ctx context.Context, message *core.Message, s *state.StateDB, header *types.Header) error {
		chain := a.node.Chain
		options := &gasestimator.Options{Config: chain.Config(), Chain: chain.Context(), Header: header, State: s, ErrorRatio: estimateSlack}
		estimate, revert, err := gasestimator.Estimate(ctx, message, options, header.GasLimit)
		gas = hexutil.Uint64(estimate)
		return withRevertData(err, revert)
	})
	return gas, err
}

// withRevertData turns a revert into the error from which clients decode reasons and custom errors.
func withRevertData(err error, data []byte) error {
	if !errors.Is(err, vm.ErrExecutionReverted) {
		return err
	}
	message := vm.ErrExecutionReverted.Error()
	if reason, err := abi.UnpackRevert(data); err == nil {
		message += ": " + reason
	}
	return &rpcError{codeReverted, message, hexutil.Encode(data)}
}
