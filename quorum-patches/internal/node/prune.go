package node

import (
	"context"
	"time"

	"github.com/ethereum/go-ethereum/log"
)

const (
	pruneCheck = 10 * time.Minute
	// pruneStep is how much must be due. Each pruning has the database rewrite most of its tables.
	pruneStep = 24 * time.Hour
)

// pruneLoop deletes what is older than the retention. Age counts from the head or from
// now, whichever is earlier, so that one wrong clock does not empty the node.
func (n *Node) pruneLoop(ctx context.Context) {
	if n.config.Retain == 0 {
		return
	}
	prune := func(slack time.Duration) {
		newest := time.Unix(min(int64(n.Chain.Head().Header.Time), n.Now().Unix()), 0)
		before := n.Chain.Floor()
		floor, err := n.Chain.FirstSince(newest.Add(-n.config.Retain - slack))
		if err == nil && (slack == 0 || floor > max(before, 1)) {
			if floor, err = n.Chain.FirstSince(newest.Add(-n.config.Retain)); err == nil {
				err = n.Chain.Prune(ctx, floor)
			}
		}
		if err != nil && ctx.Err() == nil {
			log.Error("Cannot prune", "err", err)
		} else if n.Chain.Floor() > before {
			log.Info("Pruned old blocks and state", "oldest", n.Chain.Floor())
		}
	}
	prune(0)
	every(ctx, pruneCheck, func() { prune(pruneStep) })
}
