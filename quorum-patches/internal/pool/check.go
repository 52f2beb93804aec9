package pool

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
)

// MaxTxBytes leaves room for the envelope around 128 kB of data.
const MaxTxBytes = 129 << 10

// Refusals that do not depend on the state.
var (
	ErrOversized     = errors.New("oversized data")
	ErrGasLimit      = errors.New("exceeds block gas limit")
	ErrUnprotected   = errors.New("only replay-protected (EIP-155) transactions allowed")
	ErrInvalidSender = errors.New("invalid sender")
)

// Chain is what the pool needs to know of the chain.
type Chain interface {
	Head() *chain.Head
	Rules() params.Rules
	Sender(*signed.Tx) (common.Address, error)
	Account(common.Address) (*types.StateAccount, error)
	MayTransact(common.Address) (bool, error)
	CheckWeight(tx *signed.Tx, trial bool) error
}

// check refuses what no state could make valid, and returns the sender.
func (p *Pool) check(tx *signed.Tx) (from common.Address, err error) {
	gasLimit := p.chain.Head().Header.GasLimit
	value, feeCap, tipCap := tx.Value(), tx.FeeCap(), tx.TipCap()
	switch {
	case tx.Size() > MaxTxBytes:
		return from, fmt.Errorf("%w: transaction size %d, limit %d", ErrOversized, tx.Size(), MaxTxBytes)
	case !tx.Protected():
		return from, ErrUnprotected
	case tx.Gas() > gasLimit:
		return from, fmt.Errorf("%w: gas %d, limit %d", ErrGasLimit, tx.Gas(), gasLimit)
	case tx.To() == nil && len(tx.Data()) > params.MaxInitCodeSize:
		return from, fmt.Errorf("%w: init code size %d, limit %d", ErrOversized, len(tx.Data()), params.MaxInitCodeSize)
	case feeCap.Lt(&tipCap):
		return from, core.ErrTipAboveFeeCap
	}
	if from, err = p.chain.Sender(tx); err != nil {
		return from, fmt.Errorf("%w: %v", ErrInvalidSender, err)
	}
	rules, declared := p.chain.Rules(), tx.AccessList()
	needed, err := core.IntrinsicGas(tx.Data(), declared, nil, from, tx.To(), &value, rules)
	if err == nil && rules.IsPrague {
		var floor uint64
		floor, err = core.FloorDataGas(rules, from, tx.To(), &value, tx.Data(), declared)
		needed = max(needed, floor)
	}
	if err == nil && tx.Gas() < needed {
		err = fmt.Errorf("%w: gas %d, minimum needed %d", core.ErrIntrinsicGas, tx.Gas(), needed)
	}
	return from, err
}
