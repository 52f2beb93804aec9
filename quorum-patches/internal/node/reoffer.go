package node

import (
	"context"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/internal/signed"
)

const (
	reofferTxs   = 1024
	reofferBytes = 128 << 10

	reofferTick   = 200 * time.Millisecond
	sweepInterval = 2500 * time.Millisecond
	// These count in first-round timeouts, which an operator raises for slow links.
	firstStall    = 0.4
	longestStall  = 3.2
	overdueRounds = 5
)

// reofferer sends transactions again until they are in a block, since a peer may have missed, refused or
// lost them. On a slow link the chain also stalls when they are merely queued, and then every repetition
// makes it worse. So a node repeats little but its own clients' transactions, and ever more rarely.
type reofferer struct {
	*Node
	timeout time.Duration

	head     uint64
	since    time.Time // the last block, repetition, or moment with nothing to wait for
	patience time.Duration

	swept  time.Time
	oldest common.Hash // of the overdue transactions at the last sweep
}

func (n *Node) reofferLoop(ctx context.Context) {
	r := reofferer{Node: n, timeout: time.Duration(n.Chain.TimeoutSeconds) * time.Second}
	every(ctx, reofferTick, func() {
		now := time.Now()
		txs := append(r.stalled(now), r.passedOver(now)...)
		n.offer(txs, slices.DeleteFunc(n.allPeers(), func(p *peer) bool { return p.Congested() }))
	})
}

func (r *reofferer) timeouts(count float64) time.Duration {
	return time.Duration(count * float64(r.timeout))
}

// stalled returns what to repeat when no block comes. One transaction that
// can run is enough to start every peer's timer, and so to bring on this node's turn.
func (r *reofferer) stalled(now time.Time) signed.Txs {
	head := r.Chain.Head().Number
	if runnable, _ := r.Pool.Size(); runnable == 0 || head != r.head || r.since.IsZero() {
		r.head, r.since, r.patience = head, now, r.timeouts(firstStall)
	}
	if now.Sub(r.since) < r.patience {
		return nil
	}
	own := r.Pool.Overdue(r.since, reofferBytes)
	r.since, r.patience = now, min(2*r.patience, r.timeouts(longestStall))
	if len(own) == 0 {
		return r.Pool.Runnable(1, reofferBytes)
	}
	return own
}

// passedOver returns the overdue local transactions, if the oldest has not moved since the last sweep.
func (r *reofferer) passedOver(now time.Time) signed.Txs {
	if now.Sub(r.swept) < sweepInterval {
		return nil
	}
	r.swept = now
	r.Pool.Expire(now)
	r.Pool.EvictUnpermitted()
	overdue := r.Pool.Overdue(now.Add(-r.timeouts(overdueRounds)), reofferBytes)
	if len(overdue) == 0 {
		return nil
	}
	before := r.oldest
	if r.oldest = overdue[0].Hash(); r.oldest != before {
		return nil
	}
	return overdue
}
