package chain

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

// quickState is one block's state. It gives the same results without two chores that come with every
// transaction, and that cost a transfer a fifth of its run.
type quickState struct {
	*state.StateDB
	precompiles []common.Address
	builderPaid bool
}

// Prepare keeps the precompiles beside the access list, instead of entering them anew.
func (s *quickState) Prepare(rules params.Rules, from, builder common.Address, to *common.Address, precompiles []common.Address, list types.AccessList) {
	s.precompiles = precompiles
	s.StateDB.Prepare(rules, from, builder, to, nil, list)
}

func (s *quickState) AddressInAccessList(address common.Address) bool {
	return s.StateDB.AddressInAccessList(address) || slices.Contains(s.precompiles, address)
}

// AddBalance pays the builder a fee of zero only once. That removes its account if it is empty; again, it
// would only make the account and remove it.
func (s *quickState) AddBalance(address common.Address, amount *uint256.Int, reason tracing.BalanceChangeReason) uint256.Int {
	if reason == tracing.BalanceIncreaseRewardTransactionFee {
		if s.builderPaid && amount.IsZero() {
			return uint256.Int{} // the balance before, which only tracers read
		}
		s.builderPaid = true
	}
	return s.StateDB.AddBalance(address, amount, reason)
}
