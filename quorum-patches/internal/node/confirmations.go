package node

import (
	"context"
	"time"
)

// confirmationPause is how long the chain must be idle before it makes an empty block.
const confirmationPause = time.Second

// confirmLoop asks for the empty blocks that follow an ordinary transaction. Every node
// sees the need in the chain itself, so it does not matter which one the client uses.
func (n *Node) confirmLoop(ctx context.Context) {
	for ctx.Err() == nil {
		head := n.Chain.Head()
		var due <-chan time.Time
		if head.Confirm > head.Number && n.confirm.Load() <= head.Number {
			due = time.After(confirmationPause)
		}
		select {
		case <-due:
			n.confirm.Store(head.Number + 1)
			n.pokeDriver()
		case <-head.Replaced:
		case <-ctx.Done():
		}
	}
}
