package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth/tracers/logger"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"

	"wattmesh/node/internal/chain"
)

const (
	estimateSlack = 0.015 // an estimate may be this much too high, which saves most of the search
	maxAccessList = 4000
)

func orPending(block *rpc.BlockNumberOrHash) *rpc.BlockNumberOrHash {
	pending := byNumber(rpc.PendingBlockNumber)
	return cmp.Or(block, &pending)
}

func (a stateAPI) EstimateGas(ctx context.Context, args callArgs, block *rpc.BlockNumberOrHash, changes *overrides) (gas hexutil.Uint64, err error) {
	err = a.simulate(ctx, args, orPending(block), changes, func(ctx context.Context, s *chain.Simulation, message core.Message) error {
		if message.GasLimit < params.TxGas {
			message.GasLimit = s.Header.GasLimit
		}
		// Where gas has a price, the sender's balance bounds it.
		if spare := new(uint256.Int); !message.GasFeeCap.IsZero() && !a.node.Chain.Osaka(s.Header.Number.Uint64()) {
			if _, short := spare.SubOverflow(s.State.GetBalance(message.From), message.Value); short {
				return core.ErrInsufficientFundsForTransfer
			} else if spare.Div(spare, message.GasFeeCap).LtUint64(message.GasLimit) {
				message.GasLimit = spare.Uint64()
			}
		}
		least, err := leastGas(ctx, s, message)
		gas = hexutil.Uint64(least)
		return err
	})
	return gas, err
}

// leastGas searches between what a message uses and what it may use. It needs more than it uses when it
// earns a refund, or makes calls, each of which must leave a 64th of the gas behind.
func leastGas(ctx context.Context, s *chain.Simulation, message core.Message) (uint64, error) {
	tooLittle := func(err error) bool {
		return errors.Is(err, core.ErrIntrinsicGas) || errors.Is(err, core.ErrFloorDataGas)
	}
	result, err := s.Run(ctx, message)
	if tooLittle(err) || err == nil && errors.Is(result.Err, vm.ErrOutOfGas) {
		return 0, fmt.Errorf("gas required exceeds allowance (%d)", message.GasLimit)
	} else if err != nil {
		return 0, err
	} else if result.Failed() {
		return 0, outcome(result)
	}
	fails, works := result.UsedGas-1, message.GasLimit
	guesses := []uint64{result.MaxUsedGas, (result.MaxUsedGas + params.CallStipend) * 64 / 63}
	for float64(works-fails) > max(estimateSlack*float64(works), 1) {
		message.GasLimit = min(2*fails, fails+(works-fails)/2)
		if len(guesses) > 0 {
			message.GasLimit, guesses = min(max(guesses[0], fails+1), works-1), guesses[1:]
		}
		if result, err := s.Run(ctx, message); err != nil && !tooLittle(err) {
			return 0, err
		} else if err != nil || result.Failed() {
			fails = message.GasLimit
		} else {
			works = message.GasLimit
		}
	}
	return works, nil
}

// CreateAccessList lists the accounts and slots that a call touches, and the gas that it uses with that list.
func (a stateAPI) CreateAccessList(ctx context.Context, args callArgs, block *rpc.BlockNumberOrHash, changes *overrides) (answer object, err error) {
	err = a.simulate(ctx, args, block, changes, func(ctx context.Context, s *chain.Simulation, message core.Message) error {
		to := crypto.CreateAddress(message.From, s.State.GetNonce(message.From))
		warm := map[common.Address]struct{}{message.From: {}, *cmp.Or(message.To, &to): {}}
		for _, precompile := range vm.ActivePrecompiles(a.node.Chain.Rules()) {
			warm[precompile] = struct{}{}
		}
		// The list changes the gas that is left, and with it perhaps the path that the call takes.
		for before := logger.NewAccessListTracer(message.AccessList, warm); ; {
			message.AccessList = before.AccessList()
			if message.AccessList.StorageKeys()+len(message.AccessList) > maxAccessList {
				return overLimit("the call touches more than %d accounts and slots, too many for a transaction to list", maxAccessList)
			}
			after := logger.NewAccessListTracer(message.AccessList, warm)
			s.Watch = after.OnOpcode
			result, err := s.Run(ctx, message)
			if err != nil {
				return err
			}
			if after.Equal(before) {
				answer = object{"accessList": message.AccessList, "gasUsed": hexutil.Uint64(result.UsedGas)}
				if result.Failed() {
					answer["error"] = result.Err.Error()
				}
				return nil
			}
			before = after
		}
	})
	return answer, err
}
