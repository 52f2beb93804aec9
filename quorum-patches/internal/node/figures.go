package node

import (
	"sync/atomic"

	"wattmesh/node/internal/mesh"
)

// Figures count what the node has done since it started.
type Figures struct {
	Round        atomic.Uint64 // of the next block
	RoundChanges atomic.Uint64
	Transactions atomic.Uint64 // in committed blocks
}

// Traffic is what the node has written to its links since it started, by kind.
func (n *Node) Traffic() map[string]mesh.Count {
	return map[string]mesh.Count{
		"consensus":    n.mesh.Written(consensusCode),
		"transactions": n.mesh.Written(txsCode),
		"blocks":       n.mesh.Written(getBlocksCode, blocksCode),
		"other":        n.mesh.Written(mesh.HelloCode, statusCode),
	}
}

// ConsensusMessages counts the consensus messages written, one for each receiver.
func (n *Node) ConsensusMessages() uint64 { return n.mesh.Written(consensusCode).Messages }

// PresentValidators counts the validators that are voting and linked to this node, itself included.
func (n *Node) PresentValidators() int {
	return n.presentValidators(n.Chain.Head().Membership.Validators)
}

func (f *Figures) reach(round uint32) {
	if before := f.Round.Swap(uint64(round)); uint64(round) > before {
		f.RoundChanges.Add(uint64(round) - before)
	}
}
