package node

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
)

// ErrJoined is Run's result once the node has replaced its chain by a snapshot. It must be opened again.
var ErrJoined = errors.New("the node has joined from a snapshot")

const (
	joinTick       = 250 * time.Millisecond
	joinRest       = 5 * time.Second
	rangePatience  = 2 * time.Second
	pagePatience   = 2 * time.Minute
	digestPatience = 15 * time.Minute // an archive on a small board reads all its headers
	// joinLead is how far behind a new node must be to prefer a snapshot to the blocks.
	joinLead = 4 * chain.KeptBlocks
)

// joinLoop reports whether it has restored a snapshot. Only a node that prunes takes one: when it is
// new and far behind, or when it is stuck because a peer no longer has its next block.
func (n *Node) joinLoop(ctx context.Context) bool {
	var warnings throttle
	seen, seenAt := n.Chain.Head().Number, time.Now()
	fresh := seen == 0 && n.config.Retain > 0
	for wait := joinTick; ; {
		select {
		case <-time.After(wait):
			wait = joinTick
		case <-ctx.Done():
			return false
		}
		head := n.Chain.Head().Number
		// The lead also keeps a peer from talking this node out of a disk that is nearly up to date.
		ahead := slices.DeleteFunc(n.allPeers(), func(p *peer) bool { return !p.current() || p.head.Load() < head+chain.KeptBlocks })
		if head != seen || len(ahead) == 0 {
			seen, seenAt = head, time.Now()
		}
		if fresh = fresh && (head == 0 || n.HighestBlock() > head+joinLead); len(ahead) == 0 {
			continue
		}
		source, stuck := ahead[rand.N(len(ahead))], time.Since(seenAt) > rangePatience
		var has blockRange
		if !fresh && !stuck || n.ask(ctx, source, question{Want: wantRange}, rangePatience, &has) != nil || has.Head < head+chain.KeptBlocks {
			continue
		}
		if pruned := has.Floor > head+1; !(stuck && pruned) && !(fresh && has.Head > head+joinLead) {
			continue
		}
		wait = joinRest
		if n.config.Retain == 0 {
			warnings.pick(log.Warn, log.Debug)("A peer has pruned the next block. Link this node to an archive node, "+
				"or start it with --retain to join from a snapshot", "peer", source.Address, "block", head+1)
		} else if err := n.join(ctx, source, has.Head); err == nil {
			return true
		} else if ctx.Err() == nil {
			warnings.pick(log.Warn, log.Debug)("Cannot join from a snapshot", "peer", source.Address, "err", err)
		}
	}
}

// join restores the snapshot at a block from one peer.
func (n *Node) join(ctx context.Context, source *peer, number uint64) error {
	restoration, err := n.Chain.Restore(n.config.Datadir)
	if err != nil {
		return err
	}
	defer restoration.Close()
	for restoration.Proven() < number {
		var proofs []chain.Proof
		if err := n.ask(ctx, source, question{Want: wantProofs, First: restoration.Proven() + 1, Block: number}, pagePatience, &proofs); err != nil {
			return err
		} else if len(proofs) == 0 {
			return errors.New("it has no certificates")
		}
		for _, proof := range proofs {
			if err := restoration.Follow(n.signer, proof); err != nil {
				return err
			}
		}
	}
	number = restoration.Proven()
	summary, err := n.agreedSummary(ctx, restoration.Membership.Validators, number)
	if err != nil {
		return err
	}
	n.snapshots.joining.Store(true)
	defer n.pokeDriver()
	defer n.snapshots.joining.Store(false)
	if n.Chain.Head().Number+chain.KeptBlocks > number {
		return errors.New("the blocks have come sooner")
	}
	log.Info("Fetching a snapshot", "peer", source.Address, "block", number, "bytes", summary.Bytes)
	for cursor, more := []byte(nil), true; more; more = len(cursor) > 0 {
		var page chain.Page
		if err := n.ask(ctx, source, question{Want: wantPage, Block: number, Cursor: cursor}, pagePatience, &page); err != nil {
			return err
		} else if err := restoration.Add(page, summary); err != nil {
			return err
		}
		cursor = page.Next
	}
	return restoration.Finish()
}

// agreedSummary returns what more validators say than can be faulty. No root covers the old logs
// as a whole, so this is what shows that none is false or missing.
func (n *Node) agreedSummary(ctx context.Context, validators ibft.Validators, number uint64) (chain.Summary, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	witnesses := slices.DeleteFunc(n.allPeers(), func(p *peer) bool { return !p.current() || !validators.Contains(p.Address) })
	needed := validators.Faulty() + 1
	if len(witnesses) < needed {
		return chain.Summary{}, fmt.Errorf("%d validators must confirm it, and %d are linked; list more in static-nodes.json", needed, len(witnesses))
	}
	summaries := make(chan chain.Summary, len(witnesses))
	for _, p := range witnesses {
		go func() {
			var summary chain.Summary
			if n.ask(ctx, p, question{Want: wantSummary, Block: number}, digestPatience, &summary) != nil {
				summary = chain.Summary{}
			}
			summaries <- summary
		}()
	}
	support := map[chain.Summary]int{}
	for range witnesses {
		if summary := <-summaries; summary.Bytes > 0 {
			if support[summary]++; support[summary] == needed {
				return summary, nil
			}
		}
	}
	return chain.Summary{}, fmt.Errorf("fewer than %d validators confirm the one at block %d", needed, number)
}
