package chain

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/trie"

	"wattmesh/node/internal/rules"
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
}

// execution runs transactions on top of the head. Builder and voters share it, so they cannot disagree.
type execution struct {
	chain    *Chain
	header   *types.Header
	state    *state.StateDB
	evm      *vm.EVM
	gas      *core.GasPool
	txs      types.Transactions
	senders  []common.Address
	receipts types.Receipts
	bytes    uint64
}

var errBlockFull = errors.New("block is full")

func (c *Chain) begin(header *types.Header) (*execution, error) {
	state, err := c.State(c.Head().Header)
	if err != nil {
		return nil, err
	}
	evm := vm.NewEVM(core.NewEVMBlockContext(header, c.Context(), nil), state, c.config, vm.Config{})
	return &execution{chain: c, header: header, state: state, evm: evm, gas: core.NewGasPool(header.GasLimit)}, nil
}

// apply adds a transaction, or leaves everything as it was.
func (e *execution) apply(tx *types.Transaction) error {
	if len(e.txs) == MaxBlockTxs || e.bytes+tx.Size() > MaxBlockBytes || tx.Gas() > e.header.GasLimit-e.gas.Used() {
		return errBlockFull
	}
	message, err := core.TransactionToMessage(tx, e.chain.signer, e.header.BaseFee)
	if err != nil {
		return err
	}
	snapshot, gas := e.state.Snapshot(), e.gas.Snapshot()
	e.state.SetTxContext(tx.Hash(), len(e.txs), uint32(len(e.txs)+1))
	receipt, _, err := core.ApplyTransactionWithEVM(
		context.Background(), message, e.gas, e.state, e.header.Number, common.Hash{}, e.header.Time, tx, e.evm)
	if err != nil {
		e.state.RevertToSnapshot(snapshot)
		e.gas.Set(gas)
		return err
	}
	receipt.EffectiveGasPrice = message.GasPrice.ToBig()
	e.txs, e.senders, e.receipts = append(e.txs, tx), append(e.senders, message.From), append(e.receipts, receipt)
	e.bytes += tx.Size()
	return nil
}

func (e *execution) finish(ballot *rules.Ballot) (*Executed, error) {
	e.header.GasUsed = e.gas.Used()
	e.header.Root = e.state.IntermediateRoot(e.chain.Rules())
	if err := e.state.Error(); err != nil {
		return nil, fmt.Errorf("cannot read the state: %w", err)
	}
	body := &types.Body{Transactions: e.txs, Withdrawals: types.Withdrawals{}}
	block := types.NewBlock(e.header, body, e.receipts, trie.NewStackTrie(nil))
	for _, receipt := range e.receipts {
		receipt.BlockHash = block.Hash()
		for _, log := range receipt.Logs {
			log.BlockHash = receipt.BlockHash
		}
	}
	return &Executed{&Record{block, e.senders, e.receipts}, e.state, ballot}, nil
}

// Build makes a child of the head from candidates, of which each sender's are in nonce order.
// It packs by gas used, not gas declared. It also returns the candidates that can never run.
func (c *Chain) Build(builder common.Address, now time.Time, ballot *rules.Ballot, candidates types.Transactions) (*Executed, types.Transactions, error) {
	head := c.Head()
	extra := rules.Extra{UnixMilli: uint64(max(now.UnixMilli(), 0)), Validators: head.Membership.Validators, Ballot: ballot}
	e, err := c.begin(rules.NewHeader(head.Header, builder, extra))
	if err != nil {
		return nil, nil, err
	}
	defer e.evm.Release()
	var invalid types.Transactions
	started := time.Now()
	for _, tx := range candidates {
		if len(e.txs) > 0 && time.Since(started) > buildBudget {
			break
		}
		// A nonce is too high here only because the sender's previous candidate was left out.
		if err := e.apply(tx); err != nil && !errors.Is(err, errBlockFull) && !errors.Is(err, core.ErrNonceTooHigh) {
			invalid = append(invalid, tx)
		}
	}
	executed, err := e.finish(ballot)
	return executed, invalid, err
}

// Execute checks that a block is a valid child of the head. It does not look at the clock.
func (c *Chain) Execute(block *types.Block) (*Executed, error) {
	head := c.Head()
	extra, err := rules.Verify(block.Header(), head.Header, head.Membership.Validators)
	if err != nil {
		return nil, err
	}
	e, err := c.begin(rules.NewHeader(head.Header, block.Coinbase(), extra))
	if err != nil {
		return nil, err
	}
	defer e.evm.Release()
	for i, tx := range block.Transactions() {
		if err := e.apply(tx); err != nil {
			return nil, fmt.Errorf("%w: transaction %d (%s): %w", ErrBlock, i, tx.Hash(), err)
		}
	}
	executed, err := e.finish(extra.Ballot)
	if err != nil {
		return nil, err
	}
	if got := executed.Block; got.Hash() != block.Hash() {
		return nil, fmt.Errorf("%w: it claims state %s, receipts %s and %d gas; running it gives %s, %s and %d", ErrBlock,
			block.Root(), block.ReceiptHash(), block.GasUsed(), got.Root(), got.ReceiptHash(), got.GasUsed())
	}
	return executed, nil
}
