package node

import (
	"slices"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/senders"
)

// KnowsKeyOf reports whether the node can verify a transaction without recovering its sender.
func (n *Node) KnowsKeyOf(tx *types.Transaction) bool {
	batch := slices.Repeat(types.Transactions{tx}, senders.MinBatch)
	return n.senders.Verify(batch, n.senders.Hints(batch)) > 0
}

// Gossip sends every peer one batch, with these hints.
func (n *Node) Gossip(txs types.Transactions, hints []byte) {
	for _, p := range n.allPeers() {
		p.Send(txsCode, encode(txBatch{Txs: txList(txs), Hints: hints}))
	}
}

// Offer sends every peer the transactions, as the node does with its clients'.
func (n *Node) Offer(txs types.Transactions) { n.offer(txs, n.allPeers()) }
