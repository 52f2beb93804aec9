package node

import (
	"fmt"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/rules"
)

const (
	blockTxs     = 1024 // the most that this node proposes
	keptExecuted = 3
)

// host is the driver as the consensus core sees it.
type host struct{ *driver }

// Build keeps its block for later rounds, so a block too heavy for one round is not built twice.
// It builds an empty block only to bring on the turn of a validator with a ballot.
func (h host) Build() ibft.Block {
	if h.built != nil && h.Now().Sub(h.builtAt).Abs() > rules.MaxClockLead {
		h.built = nil // voters would refuse its time
	}
	for h.built == nil {
		candidates := h.Pool.Runnable(blockTxs, chain.MaxBlockBytes)
		if len(candidates) == 0 && !h.turnAwaited() {
			return nil
		}
		ballot, _ := h.dueBallot()
		started := time.Now()
		h.builtAt = h.Now().Round(0) // without the monotonic reading, so that a corrected clock shows
		built, invalid, err := h.Chain.Build(h.Address(), h.builtAt, ballot, candidates)
		if err != nil {
			h.fail(fmt.Errorf("cannot build block %d: %w", h.height(), err))
			return nil
		}
		h.timer.worked(time.Since(started))
		h.Pool.Drop(invalid)
		if len(built.Receipts) > 0 || h.turnAwaited() {
			h.built = built
		} else if len(invalid) == 0 {
			return nil
		}
	}
	return h.built.Block
}

func (h host) Validate(proposed ibft.Block, fresh bool) error {
	block := proposed.(*chain.Block)
	if fresh {
		if err := h.verifyTime(block.Header); err != nil {
			return err
		}
	}
	_, err := h.execute(block, fresh)
	return err
}

func (h host) Save(state ibft.State) error {
	started := time.Now()
	err := h.Chain.SaveVotes(state)
	h.timer.synced(time.Since(started))
	if err != nil {
		h.fail(fmt.Errorf("cannot save a vote: %w", err))
	}
	return err
}

func (h host) Send(message *ibft.Message, to []common.Address) { h.spread(message, to) }

// execute runs a block unless its result is still at hand. One that no quorum has accepted is held to the memory limit.
func (d *driver) execute(block *chain.Block, fresh bool) (*chain.Executed, error) {
	for _, known := range append(slices.Clip(d.executed), d.built) {
		if known != nil && known.Block.Hash() == block.Hash() {
			return known, nil
		}
	}
	d.executed = slices.DeleteFunc(d.executed, (*chain.Executed).Heavy)
	if d.built != nil && d.built.Heavy() {
		d.built = nil
	}
	run := d.Chain.Execute
	if fresh {
		run = d.Chain.Vet
	}
	// The pool's copies have their senders recovered already.
	started := time.Now()
	executed, err := run(block.WithCopies(d.Pool.Get))
	if err != nil {
		return nil, err
	}
	d.timer.worked(time.Since(started))
	log.Trace("Executed a block", "number", block.Number(), "elapsed", time.Since(started))
	d.executed = append(d.executed[max(len(d.executed)+1-keptExecuted, 0):], executed)
	return executed, nil
}
