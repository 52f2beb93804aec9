package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"golang.org/x/sync/semaphore"

	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
)

const (
	// Less gas than trialGas cannot buy MaxWeight.
	trialGas     = 3_000_000
	trialTimeout = time.Second
	trialsAtOnce = 2
	// heavyLifetime is how long a transaction stays refused. On another state it may weigh less.
	heavyLifetime = 10 * time.Minute
)

// simulations bounds the executions that clients cause, and remembers what they showed.
type simulations struct {
	heavyTurn, trialTurn *semaphore.Weighted
	// blockWeight is what the next block holds. A heavy simulation gets only the rest of MaxWeight.
	blockWeight *atomic.Int64
	heavy       *lru.Cache[common.Hash, time.Time]
	light       *lru.Cache[function, struct{}]
}

type function struct {
	contract common.Address
	selector [4]byte
}

func newSimulations() simulations {
	return simulations{
		semaphore.NewWeighted(1), semaphore.NewWeighted(trialsAtOnce), new(atomic.Int64),
		lru.NewCache[common.Hash, time.Time](MaxBlockTxs), lru.NewCache[function, struct{}](256),
	}
}

// Simulation runs messages in a block's setting, and changes nothing.
type Simulation struct {
	Header *types.Header
	State  *state.StateDB     // each run starts from a copy
	Watch  tracing.OpcodeHook // optional

	chain  *Chain
	reader uint64 // the block after which the state is
	heavy  bool
}

// Simulate starts from the state after a committed block. The caller must close the result.
func (c *Chain) Simulate(header *types.Header) (*Simulation, error) {
	s, err := c.State(header)
	return &Simulation{Header: header, State: s, chain: c, reader: header.Number.Uint64()}, err
}

// Advance moves to the setting of the next block, as it would be if built now.
func (s *Simulation) Advance(builder common.Address, now time.Time) {
	s.Header = rules.NewHeader(s.Header, builder, rules.Extra{UnixMilli: uint64(max(now.UnixMilli(), 0))})
}

// Close lets the next heavy simulation run.
func (s *Simulation) Close() {
	if s.heavy {
		s.heavy = false
		s.chain.heavyTurn.Release(1)
	}
}

var errGiveWay = errors.New("a block needs the memory")

// Run executes a message. Once it weighs much, it waits until no other simulation does, and gives way to a heavy block.
func (s *Simulation) Run(ctx context.Context, message core.Message) (*core.ExecutionResult, error) {
	for {
		result, err := s.run(ctx, message)
		if !errors.Is(err, errGiveWay) {
			return result, err
		}
		select {
		case <-time.After(200 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (s *Simulation) run(ctx context.Context, message core.Message) (result *core.ExecutionResult, err error) {
	m := newMeter(s.State.Copy(), s.chain.db.Reader(s.reader), func(weight int) (err error) {
		if !s.heavy {
			err = s.chain.heavyTurn.Acquire(ctx, 1)
			s.heavy = err == nil
		}
		if err == nil && weight+int(s.chain.blockWeight.Load()) > MaxWeight {
			return errGiveWay
		}
		return err
	})
	if s.Watch != nil {
		m.hooks.OnOpcode = func(pc uint64, op byte, gas, cost uint64, scope tracing.OpContext, returned []byte, depth int, err error) {
			m.step(pc, op, gas, cost, scope, returned, depth, err)
			s.Watch(pc, op, gas, cost, scope, returned, depth, err)
		}
	}
	evm := s.chain.newEVM(s.Header, m, vm.Config{NoBaseFee: true})
	defer evm.Release()
	defer context.AfterFunc(ctx, evm.Cancel)()
	err = m.run(true, func() (err error) {
		result, err = core.ApplyMessage(evm, s.chain.adapt(&message, s.Header.Number.Uint64()), nil)
		return err
	})
	return result, cmp.Or(ctx.Err(), m.Error(), err) // a cancelled EVM reports success
}

// CheckWeight refuses a transaction that this node has found too heavy. A client's transaction gets a trial
// run, so that its sender hears of it; the builder of a block has the last word. The market sends the
// same few calls by the thousand, so a function that has proved light is not tried again.
func (c *Chain) CheckWeight(tx *signed.Tx, trial bool) error {
	if trial && tx.Gas() > trialGas && !c.knownHeavy(tx) {
		c.try(tx)
	}
	if c.knownHeavy(tx) {
		return fmt.Errorf("the transaction %w", ErrTooHeavy)
	}
	return nil
}

func (c *Chain) knownHeavy(tx *signed.Tx) bool {
	at, found := c.heavy.Peek(tx.Hash())
	return found && time.Since(at) < heavyLifetime
}

func (c *Chain) noteHeavy(tx *signed.Tx) {
	c.heavy.Add(tx.Hash(), time.Now())
	c.light.Remove(functionOf(tx))
}

func functionOf(tx *signed.Tx) (f function) {
	if to := tx.To(); to != nil {
		f.contract = *to
		copy(f.selector[:], tx.Data())
	}
	return f
}

// try gives up, without a verdict, on whatever else goes wrong or takes long.
func (c *Chain) try(tx *signed.Tx) {
	if c.light.Contains(functionOf(tx)) {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), trialTimeout)
	defer cancel()
	if c.trialTurn.Acquire(ctx, 1) != nil {
		return
	}
	defer c.trialTurn.Release(1)
	head := c.Head().Header
	message, err := tx.Message(c.ChainID)
	s, stateErr := c.Simulate(head)
	if err != nil || stateErr != nil {
		return
	}
	defer s.Close()
	s.Advance(head.Coinbase, time.Now())
	if _, err := s.Run(ctx, *message.SkipNonceCheck()); errors.Is(err, ErrTooHeavy) {
		c.noteHeavy(tx)
	} else if err == nil && !s.heavy && tx.To() != nil {
		c.light.Add(functionOf(tx), struct{}{})
	}
}
