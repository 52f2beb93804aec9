package chain

import (
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
)

const (
	// MaxBlockBytes bounds the transactions of a valid block.
	MaxBlockBytes = 1 << 20
	// MaxBlockTxs bounds their number.
	MaxBlockTxs = 4096
	// buildBudget ends a block early, so that heavy transactions do not outlast the round.
	buildBudget = 250 * time.Millisecond
)

// ErrBlock means that a block's body or result is not what its header says.
var ErrBlock = errors.New("invalid block")

// Executed is a valid child of the head, ready to be committed without running it again.
type Executed struct {
	*Record
	state  *state.StateDB
	ballot *rules.Ballot
	weight int
}

// Heavy reports whether it holds too much memory to be kept beside another.
func (e *Executed) Heavy() bool { return e.weight > MaxWeight/4 }

// execution runs transactions on top of the head. Builder and voters share it, so they cannot disagree.
type execution struct {
	chain    *Chain
	header   *types.Header
	state    *state.StateDB
	meter    *meter // nil for a block that a quorum has accepted
	evm      *vm.EVM
	gas      *core.GasPool
	txs      signed.Txs
	senders  []common.Address
	receipts types.Receipts
	bytes    uint64
}

var errBlockFull = errors.New("block is full")

func (c *Chain) begin(header *types.Header, weighed bool) (*execution, error) {
	state, err := c.State(c.Head().Header)
	if err != nil {
		return nil, err
	}
	e := &execution{chain: c, header: header, state: state, gas: core.NewGasPool(header.GasLimit)}
	var seen vm.StateDB = e.state
	if weighed {
		e.meter = newMeter(e.state, c.db.Reader(c.Head().Number), func(weight int) error {
			c.blockWeight.Store(int64(weight))
			return nil
		})
		seen = e.meter
	}
	e.evm = c.newEVM(header, seen, vm.Config{})
	return e, nil
}

// apply adds a transaction, or leaves everything as it was.
func (e *execution) apply(tx *signed.Tx) error {
	if len(e.txs) == MaxBlockTxs || e.bytes+tx.Size() > MaxBlockBytes || tx.Gas() > e.header.GasLimit-e.gas.Used() {
		return errBlockFull
	}
	message, err := tx.Message(e.chain.ChainID)
	if err != nil {
		return err
	}
	e.state.SetTxContext(tx.Hash(), len(e.txs), uint32(len(e.txs)+1))
	snapshot, gas := e.state.Snapshot(), e.gas.Snapshot()
	message = e.chain.adapt(message, e.header.Number.Uint64())
	var result *core.ExecutionResult
	execute := func() (err error) {
		result, err = core.ApplyMessage(e.evm, message, e.gas)
		return err
	}
	if e.meter == nil {
		err = execute()
	} else if err = e.meter.run(tx.Gas() > unwatchedGas, execute); errors.Is(err, ErrTooHeavy) && len(e.txs) == 0 {
		e.chain.noteHeavy(tx)
	}
	if err != nil {
		e.state.RevertToSnapshot(snapshot)
		if errors.Is(err, ErrTooHeavy) {
			e.chain.blockWeight.Store(0) // no commit may follow to clear it
		}
		e.gas.Set(gas)
		return err
	}
	e.state.Finalise(e.evm.GetRules())
	logs := e.state.GetLogs(tx.Hash(), 0, common.Hash{}, 0) // newRecord names their block
	receipt := &types.Receipt{CumulativeGasUsed: e.gas.CumulativeUsed(), Logs: logs}
	if !result.Failed() {
		receipt.Status = types.ReceiptStatusSuccessful
	}
	e.txs, e.senders, e.receipts = append(e.txs, tx), append(e.senders, message.From), append(e.receipts, receipt)
	e.bytes += tx.Size()
	return nil
}

func (e *execution) finish(txRoot common.Hash, ballot *rules.Ballot) (*Executed, error) {
	header, state := e.header, e.state
	header.GasUsed, header.Root = e.gas.Used(), state.IntermediateRoot(e.chain.Rules())
	if err := state.Error(); err != nil {
		return nil, fmt.Errorf("cannot read the state: %w", err)
	}
	header.Bloom = summarise(e.txs, e.receipts)
	header.TxHash, header.ReceiptHash = txRoot, rootOf(receiptList(e.receipts))
	record := e.chain.newRecord(ownBlock(header, e.txs), e.senders, e.receipts)
	executed := &Executed{Record: record, state: state, ballot: ballot}
	if e.meter != nil {
		executed.weight = e.meter.weight
	}
	return executed, nil
}

// Build makes a child of the head from candidates, of which each sender's are in nonce order.
// It packs by gas used, not gas declared. It also returns the candidates that can never run.
func (c *Chain) Build(builder common.Address, now time.Time, ballot *rules.Ballot, candidates signed.Txs) (*Executed, signed.Txs, error) {
	head := c.Head()
	extra := rules.Extra{UnixMilli: uint64(max(now.UnixMilli(), 0)), Validators: head.Membership.Validators, Ballot: ballot}
	e, err := c.begin(rules.NewHeader(head.Header, builder, extra), true)
	if err != nil {
		return nil, nil, err
	}
	defer e.evm.Release()
	var invalid signed.Txs
	started := time.Now()
	for _, tx := range candidates {
		if len(e.txs) > 0 && time.Since(started) > buildBudget {
			break
		}
		if c.knownHeavy(tx) {
			invalid = append(invalid, tx)
			continue
		}
		err := e.apply(tx)
		if errors.Is(err, ErrTooHeavy) { // unless it was alone, it gets another chance in the next block
			if len(e.txs) == 0 {
				invalid = append(invalid, tx)
			}
			break
		}
		// A nonce is too high here only because the sender's previous candidate was left out.
		if err != nil && !errors.Is(err, errBlockFull) && !errors.Is(err, core.ErrNonceTooHigh) {
			invalid = append(invalid, tx)
		}
	}
	executed, err := e.finish(rootOf(e.txs), ballot)
	return executed, invalid, err
}

// Execute checks that a block is a valid child of the head. It does not look at the clock.
func (c *Chain) Execute(block *Block) (*Executed, error) { return c.execute(block, false) }

// Vet is Execute for a block that no quorum has accepted yet. It also refuses one over MaxWeight.
func (c *Chain) Vet(block *Block) (*Executed, error) { return c.execute(block, true) }

func (c *Chain) execute(block *Block, weighed bool) (*Executed, error) {
	head := c.Head()
	extra, err := rules.Verify(block.Header, head.Header, head.Membership.Validators)
	if err != nil {
		return nil, err
	}
	e, err := c.begin(rules.NewHeader(head.Header, block.Coinbase(), extra), weighed)
	if err != nil {
		return nil, err
	}
	defer e.evm.Release()
	for i, tx := range block.Txs {
		if err := e.apply(tx); err != nil {
			return nil, fmt.Errorf("%w: transaction %d (%s): %w", ErrBlock, i, tx.Hash(), err)
		}
	}
	executed, err := e.finish(block.Header.TxHash, extra.Ballot)
	if err != nil {
		return nil, err
	}
	if got := executed.Block; got.Hash() != block.Hash() {
		return nil, fmt.Errorf("%w: it claims state %s, receipts %s and %d gas; running it gives %s, %s and %d", ErrBlock,
			block.Header.Root, block.Header.ReceiptHash, block.Header.GasUsed, got.Header.Root, got.Header.ReceiptHash, got.Header.GasUsed)
	}
	return executed, nil
}
