package node

import (
	"time"

	"wattmesh/node/internal/signed"
)

// HoldBids says how much longer the next block may wait.
func (n *Node) HoldBids(now time.Time) time.Duration { return n.holdBids(now) }

// Gossip sends every peer one batch, with these hints.
func (n *Node) Gossip(txs signed.Txs, hints []byte) {
	for _, p := range n.allPeers() {
		p.Send(txsCode, encode(txBatch{Txs: txList(txs), Hints: hints}))
	}
}

// Offer sends every peer the transactions, as the node does with its clients'.
func (n *Node) Offer(txs signed.Txs) { n.offer(txs, n.allPeers()) }
