package node

import (
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"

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
		"consensus":    n.mesh.Written(consensusCode, outlineCode, parcelCode),
		"transactions": n.mesh.Written(txsCode, gapsCode, fillingCode),
		"blocks":       n.mesh.Written(getBlocksCode, blocksCode, questionCode, answerCode),
		"other":        n.mesh.Written(mesh.HelloCode, statusCode),
	}
}

// ConsensusMessages counts the consensus messages written, one for each receiver.
func (n *Node) ConsensusMessages() uint64 { return n.Traffic()["consensus"].Messages }

// PresentValidators counts the validators that are voting and linked to this node, itself included.
func (n *Node) PresentValidators() int {
	return n.presentValidators(n.Chain.Head().Membership.Validators)
}

func (f *Figures) reach(round uint32) {
	if before := f.Round.Swap(uint64(round)); uint64(round) > before {
		f.RoundChanges.Add(uint64(round) - before)
	}
}

// PeerInfo is a connection, with what its other end claims.
type PeerInfo struct {
	mesh.Link
	Head   uint64
	Voting bool
}

// Peers describes the connected nodes, in order of address.
func (n *Node) Peers() (peers []PeerInfo) {
	for _, p := range slices.SortedFunc(slices.Values(n.allPeers()), func(a, b *peer) int { return a.Address.Cmp(b.Address) }) {
		peers = append(peers, PeerInfo{p.Link, p.head.Load(), p.voting.Load()})
	}
	return peers
}

// Self is this node's public key and the address on which it listens for peers.
func (n *Node) Self() mesh.End { return n.mesh.Self() }

// Committers are the validators in this node's certificate of a block.
func (n *Node) Committers(number uint64) ([]common.Address, error) {
	committers := []common.Address{}
	certificate, err := n.Chain.Certificate(number)
	if certificate == nil {
		return committers, err
	}
	for _, signature := range certificate.Signatures {
		address, err := n.signer.Recover(certificate.Statement, signature)
		if err != nil {
			return nil, err
		}
		committers = append(committers, address)
	}
	return committers, nil
}
