package chain

import (
	"cmp"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

// quickState is one block's state. go-ethereum's makes new tables of slots, accesses and logs for every
// transaction, which costs a transfer as much as its contract does. This one keeps those three for the whole
// block, with the same results. Accounts, code and tries remain go-ethereum's.
type quickState struct {
	*state.StateDB
	accounts    map[common.Address]*account
	precompiles []common.Address // always warm
	builderPaid bool

	// What the running transaction has done, so that it can be undone.
	warmed     []*bool
	written    []write
	logs       []*types.Log
	marks      []mark
	destructed []common.Address // or undone since
}

// account is warm, as is a slot, once the running transaction has paid for its first access (EIP-2929).
type account struct {
	warm  bool
	life  uint32 // counts up from 1 whenever its storage may have been wiped
	slots map[common.Hash]*slot
}

type slot struct {
	value         common.Hash
	life          uint32 // the account's, when the value was read
	firstWrite    uint32 // the running transaction's, counting from 1 in written; 0 for none
	warm, changed bool
}

type write struct {
	slot   *slot
	before common.Hash
}

// mark is a snapshot: go-ethereum's, and the lengths of the lists.
type mark struct{ inner, warmed, written, logs int }

func newQuickState(s *state.StateDB) *quickState {
	return &quickState{StateDB: s, accounts: map[common.Address]*account{}}
}

func (s *quickState) account(address common.Address) *account {
	a := s.accounts[address]
	if a == nil {
		a = &account{life: 1}
		s.accounts[address] = a
	}
	return a
}

func (a *account) slot(key common.Hash) *slot {
	found := a.slots[key]
	if found == nil {
		if found = new(slot); a.slots == nil {
			a.slots = map[common.Hash]*slot{}
		}
		a.slots[key] = found
	}
	return found
}

func (s *quickState) read(address common.Address, key common.Hash) *slot {
	a := s.account(address)
	found := a.slot(key)
	if found.life != a.life {
		*found = slot{value: s.StateDB.GetState(address, key), life: a.life, warm: found.warm}
	}
	return found
}

func (s *quickState) GetState(address common.Address, key common.Hash) common.Hash {
	return s.read(address, key).value
}

func (s *quickState) GetStateAndCommittedState(address common.Address, key common.Hash) (common.Hash, common.Hash) {
	found := s.read(address, key)
	if found.firstWrite == 0 {
		return found.value, found.value
	}
	return found.value, s.written[found.firstWrite-1].before
}

func (s *quickState) SetState(address common.Address, key, value common.Hash) common.Hash {
	found := s.read(address, key)
	before := found.value
	if value != before {
		s.written, found.value = append(s.written, write{found, before}), value
		found.firstWrite = cmp.Or(found.firstWrite, uint32(len(s.written)))
	}
	return before
}

func (s *quickState) warm(flag *bool) {
	if !*flag {
		s.warmed, *flag = append(s.warmed, flag), true
	}
}

func (s *quickState) AddAddressToAccessList(address common.Address) { s.warm(&s.account(address).warm) }

func (s *quickState) AddSlotToAccessList(address common.Address, key common.Hash) {
	a := s.account(address)
	s.warm(&a.warm)
	s.warm(&a.slot(key).warm)
}

func (s *quickState) AddressInAccessList(address common.Address) bool {
	a := s.accounts[address]
	return a != nil && a.warm || slices.Contains(s.precompiles, address)
}

func (s *quickState) SlotInAccessList(address common.Address, key common.Hash) (accountWarm, slotWarm bool) {
	a := s.accounts[address]
	if a == nil || !a.warm {
		return slices.Contains(s.precompiles, address), false
	}
	found := a.slots[key]
	return true, found != nil && found.warm
}

// Prepare begins a transaction, under Shanghai's rules or later ones.
func (s *quickState) Prepare(_ params.Rules, from, builder common.Address, to *common.Address, precompiles []common.Address, list types.AccessList) {
	s.StateDB.Prepare(params.Rules{}, from, builder, nil, nil, nil) // without rules, it only clears the transient slots
	s.precompiles = precompiles
	s.AddAddressToAccessList(from)
	s.AddAddressToAccessList(builder)
	if to != nil {
		s.AddAddressToAccessList(*to)
	}
	for _, declared := range list {
		s.AddAddressToAccessList(declared.Address)
		for _, key := range declared.StorageKeys {
			s.AddSlotToAccessList(declared.Address, key)
		}
	}
}

func (s *quickState) AddLog(log *types.Log) { s.logs = append(s.logs, log) }

// takeLogs returns those of the transaction that has ended.
func (s *quickState) takeLogs() (logs []*types.Log) {
	logs, s.logs = s.logs, nil
	return logs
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

// CreateContract reads the slots anew. An account without code has written none, but a genesis may have
// given it some, which went when it was removed for being empty.
func (s *quickState) CreateContract(address common.Address) {
	s.account(address).life++
	s.StateDB.CreateContract(address)
}

func (s *quickState) SelfDestruct(address common.Address) {
	s.destructed = append(s.destructed, address)
	s.StateDB.SelfDestruct(address)
}

func (s *quickState) Snapshot() int {
	s.marks = append(s.marks, mark{s.StateDB.Snapshot(), len(s.warmed), len(s.written), len(s.logs)})
	return len(s.marks) - 1
}

func (s *quickState) RevertToSnapshot(id int) {
	m := s.marks[id]
	s.StateDB.RevertToSnapshot(m.inner)
	for _, w := range slices.Backward(s.written[m.written:]) {
		if w.slot.value = w.before; int(w.slot.firstWrite) > m.written {
			w.slot.firstWrite = 0
		}
	}
	s.cool(m.warmed)
	s.marks, s.written, s.logs = s.marks[:id], s.written[:m.written], slices.Delete(s.logs, m.logs, len(s.logs))
}

func (s *quickState) cool(from int) {
	for _, flag := range s.warmed[from:] {
		*flag = false
	}
	s.warmed = s.warmed[:from]
}

// Finalise ends a transaction.
func (s *quickState) Finalise(rules params.Rules) *bal.ConstructionBlockAccessList {
	for _, w := range s.written {
		w.slot.firstWrite, w.slot.changed = 0, true
	}
	for _, address := range s.destructed {
		if s.HasSelfDestructed(address) {
			s.account(address).life++
		}
	}
	s.cool(0)
	s.marks, s.written, s.destructed = s.marks[:0], s.written[:0], s.destructed[:0]
	return s.StateDB.Finalise(rules)
}

// flush ends the block, and returns go-ethereum's state with all of its changes.
func (s *quickState) flush() *state.StateDB {
	for address, a := range s.accounts {
		for key, found := range a.slots {
			if found.changed && found.life == a.life {
				s.StateDB.SetState(address, key, found.value)
			}
		}
	}
	*s = quickState{StateDB: s.StateDB} // hashing a heavy block needs the memory
	return s.StateDB
}
