package chain

import (
	"errors"
	"fmt"
	"math"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"

	"wattmesh/node/internal/store"
)

// Gas is a poor bound on memory: what fits the market's largest transaction would also buy gigabytes.
// So the node weighs what an execution holds, in bytes. This is no rule of the chain. A node neither builds
// nor votes for a block over the limit, but it runs any that a quorum has certified.
const (
	// MaxWeight bounds a block, and so a transaction, and a call.
	MaxWeight = 44 << 20
	// lightWeight is what many executions may hold at once.
	lightWeight = 1 << 20

	journalWeight   = 100 // any step that can be undone
	slotWeight      = 260
	slotWriteWeight = 1500 // with its trie nodes and its part of the batch
	accountWeight   = 700
	newWeight       = 2000
	frameWeight     = 1000
	// Memory is copied when it grows and when it is returned.
	frameCopies = 3
	// Logs stay in caches, and grow manifold as JSON.
	logWeight, logByteWeight = 5000, 16

	// unwatchedGas buys one frame 16 MB. Up to it, a block runs the outermost frame in the EVM's quick loop.
	unwatchedGas = 500_000_000
)

// ErrTooHeavy means that an execution would take too much memory.
var ErrTooHeavy = fmt.Errorf("needs more than the node's limit of %d MiB of memory; "+
	"split it, so that each part touches less storage and makes fewer logs and calls", MaxWeight>>20)

// meter is a state that weighs what is done to it.
type meter struct {
	*state.StateDB
	reader store.Reader
	evm    *vm.EVM
	hooks  *tracing.Hooks
	// grow is asked before each step to a weight over lightWeight. It may wait, or refuse.
	grow func(weight int) error

	weight     int
	loaded     map[common.Address]bool // code
	frames     []int                   // the weight of the running calls, summed up to each depth
	frameCount int
}

// halt carries an error out of the EVM, which has no other way to stop at once.
type halt struct{ error }

func newMeter(s *state.StateDB, reader store.Reader, grow func(int) error) *meter {
	m := &meter{StateDB: s, reader: reader, grow: grow, loaded: map[common.Address]bool{}}
	m.hooks = &tracing.Hooks{OnOpcode: m.step}
	return m
}

// run weighs one transaction. After ErrTooHeavy the state must be reverted, and the EVM not used again.
func (m *meter) run(watchAll bool, execute func() error) (err error) {
	m.frames, m.frameCount, m.evm.Config.Tracer = m.frames[:0], 0, nil
	if watchAll {
		m.evm.Config.Tracer = m.hooks
	}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case halt:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	return execute()
}

// add counts memory that stays to the end of the block.
func (m *meter) add(weight int) {
	m.weight += weight
	m.borrow(0)
}

// borrow checks that there is room for memory that is soon given back.
func (m *meter) borrow(weight int) {
	if weight += m.weight; len(m.frames) > 0 {
		weight += m.frames[len(m.frames)-1]
	}
	if weight > MaxWeight {
		panic(halt{ErrTooHeavy})
	}
	if weight > lightWeight {
		if err := m.grow(weight); err != nil {
			panic(halt{err})
		}
	}
}

// step runs before each instruction, once its gas is paid and before its memory grows.
func (m *meter) step(_ uint64, op byte, _, cost uint64, scope tracing.OpContext, _ []byte, depth int, err error) {
	if err != nil {
		return
	}
	memory, stack := uint64(len(scope.MemoryData())), scope.StackData()
	switch vm.OpCode(op) {
	case vm.CALL, vm.CALLCODE: // their cost includes the gas that they pass on
		memory = max(memory, reach(stack, 3), reach(stack, 5))
	case vm.DELEGATECALL, vm.STATICCALL:
		memory = max(memory, reach(stack, 2), reach(stack, 4))
	default:
		if cost > 50_000 { // n words cost n²/512
			words := float64(memory / 32)
			memory = 32 * uint64(math.Sqrt(words*words+512*float64(cost)))
		}
	}
	for len(m.frames) <= depth {
		m.frames = append(m.frames, 0)
	}
	m.frames = m.frames[:depth+1]
	m.frames[depth] = m.frames[depth-1] + frameWeight + frameCopies*(int(min(memory, MaxWeight))+32*len(stack))
	m.borrow(0)
}

// reach is the end of the memory range whose offset and size lie under skip items of the stack.
func reach(stack []uint256.Int, skip int) uint64 {
	offset, size := &stack[len(stack)-1-skip], &stack[len(stack)-2-skip]
	if size.IsZero() {
		return 0
	}
	return offset.Uint64() + size.Uint64()
}

// Snapshot begins each call. Calls within calls can each hold megabytes, so they are watched.
func (m *meter) Snapshot() int {
	if m.frameCount++; m.frameCount > 1 {
		m.evm.Config.Tracer = m.hooks
	}
	m.add(journalWeight)
	return m.StateDB.Snapshot()
}

func (m *meter) Prepare(rules params.Rules, from, builder common.Address, to *common.Address, precompiles []common.Address, list types.AccessList) {
	m.add(len(list)*accountWeight + list.StorageKeys()*slotWeight)
	m.StateDB.Prepare(rules, from, builder, to, precompiles, list)
}

func (m *meter) AddLog(log *types.Log) {
	m.add(logWeight + logByteWeight*min(len(log.Data), MaxWeight))
	m.StateDB.AddLog(log)
}

func (m *meter) AddSlotToAccessList(address common.Address, slot common.Hash) {
	m.add(slotWeight)
	m.StateDB.AddSlotToAccessList(address, slot)
}

func (m *meter) AddAddressToAccessList(address common.Address) {
	m.add(accountWeight)
	m.StateDB.AddAddressToAccessList(address)
}

func (m *meter) SetState(address common.Address, slot, value common.Hash) common.Hash {
	if current, committed := m.GetStateAndCommittedState(address, slot); current == committed && value != current {
		m.add(slotWriteWeight)
	}
	m.add(2 * journalWeight) // and one for a refund
	return m.StateDB.SetState(address, slot, value)
}

func (m *meter) SetTransientState(address common.Address, slot, value common.Hash) {
	m.add(journalWeight + slotWeight)
	m.StateDB.SetTransientState(address, slot, value)
}

func (m *meter) AddBalance(address common.Address, amount *uint256.Int, reason tracing.BalanceChangeReason) uint256.Int {
	if m.add(journalWeight); !amount.IsZero() {
		m.add(slotWriteWeight)
	}
	return m.StateDB.AddBalance(address, amount, reason)
}

func (m *meter) CreateAccount(address common.Address) {
	m.add(newWeight)
	m.StateDB.CreateAccount(address)
}

func (m *meter) SetCode(address common.Address, code []byte, reason tracing.CodeChangeReason) []byte {
	m.add(newWeight + 3*len(code))
	return m.StateDB.SetCode(address, code, reason)
}

func (m *meter) GetCode(address common.Address) []byte {
	code := m.StateDB.GetCode(address)
	if len(code) > 0 && !m.loaded[address] {
		m.loaded[address] = true
		m.add(len(code) + len(code)/8)
	}
	return code
}

// SelfDestruct deletes all of a contract's slots, for next to no gas.
func (m *meter) SelfDestruct(address common.Address) {
	if !m.HasSelfDestructed(address) && !m.IsNewContract(address) {
		slots, err := m.reader.AllStorage(address, MaxWeight/slotWriteWeight)
		if errors.Is(err, store.ErrTooManySlots) {
			err = ErrTooHeavy
		}
		if err != nil {
			panic(halt{err})
		}
		m.add(len(slots) * slotWriteWeight)
	}
	m.add(journalWeight)
	m.StateDB.SelfDestruct(address)
}

// weighedPrecompile is a built-in contract, whose memory follows its input.
type weighedPrecompile struct {
	vm.PrecompiledContract
	meter  *meter
	modexp bool // its input begins with three lengths, to which it pads the rest
}

func (p weighedPrecompile) Run(input []byte) ([]byte, error) {
	size := min(len(input), MaxWeight)
	if p.modexp {
		lengths := common.RightPadBytes(input[:min(size, 96)], 96)
		for i := 0; i < 96; i += 32 {
			size += int(min(new(uint256.Int).SetBytes(lengths[i:i+32]).Uint64(), MaxWeight))
		}
	}
	p.meter.borrow(8 * size)
	return p.PrecompiledContract.Run(input)
}
