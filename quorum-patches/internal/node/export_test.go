package node

import (
	"slices"

	"wattmesh/node/internal/senders"
	"wattmesh/node/internal/signed"
)

// KnowsKeyOf reports whether the node can verify a transaction without recovering its sender.
func (n *Node) KnowsKeyOf(tx *signed.Tx) bool {
	batch := slices.Repeat(signed.Txs{tx}, senders.MinBatch)
	return n.senders.Verify(batch, n.senders.Hints(batch)) > 0
}

// Gossip sends every peer one batch, with these hints.
func (n *Node) Gossip(txs signed.Txs, hints []byte) {
	for _, p := range n.allPeers() {
		p.Send(txsCode, encode(txBatch{Txs: txList(txs), Hints: hints}))
	}
}

// Offer sends every peer the transactions, as the node does with its clients'.
func (n *Node) Offer(txs signed.Txs) { n.offer(txs, n.allPeers()) }
