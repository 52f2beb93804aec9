package simulation

import (
	"slices"

	"wattmesh/node/ibft"
)

const (
	settleTicks  = roundTicks / 2
	stalledTicks = 4 * roundTicks
)

// loseDisk empties the forgetful validator's disk. It spares a lone validator, whose
// newest block has no other witness: no protocol could bring that back.
func (w *world) loseDisk() {
	n := w.honest[slices.IndexFunc(w.honest, func(n *node) bool { return n.index == w.Forgetful })]
	elsewhere := 0
	for _, other := range w.honest {
		if other != n {
			elsewhere = max(elsewhere, other.committed())
		}
	}
	for height := uint64(elsewhere) + 1; height <= n.height(); height++ {
		if slices.Equal(w.members(height), []int{n.index}) {
			return
		}
	}
	w.note("lost disk", "%v loses its disk at h%d", n, n.height())
	n.crash()
	n.chain, n.saved, n.remembers = nil, ibft.State{}, false
	n.disk++
}

// mayVote does what the node's driver does before a height.
func (n *node) mayVote() bool {
	if !n.remembers {
		switch n.recovery.Judge(n.situation()) {
		case ibft.Recovered:
			n.note("recovery", "%v has recovered at h%d", n, n.height())
			n.remembers = true
		case ibft.StandIn:
			n.note("stand-in", "%v stands in at h%d", n, n.height())
		default:
			return false
		}
	}
	return slices.Contains(n.members(n.height()), n.index)
}

// situation hears the linked nodes. The Byzantine ones say what would make this node vote too early.
func (n *node) situation() ibft.Situation {
	s := ibft.Situation{
		Self: address(n.index), Head: n.height() - 1, Signers: n.set(n.height() - 1), Validators: n.set(n.height()),
		Settled: n.now-n.bootedAt > settleTicks, Stalled: n.now-n.headSince > stalledTicks,
	}
	for index := range n.Validators {
		if index != n.index {
			s.Listed = append(s.Listed, address(index))
		}
	}
	for _, index := range n.Byzantine {
		n.recovery.Hear(address(index), 0, true, false)
		s.Voters = append(s.Voters, address(index))
	}
	for _, peer := range n.world.honest {
		if !peer.up || !n.linked(n, peer) {
			continue
		}
		n.recovery.Hear(address(peer.index), peer.height()-1, peer.remembers, peer.saved.Lock != nil)
		if !peer.remembers {
			s.Recovering = append(s.Recovering, address(peer.index))
		} else if peer.instance != nil {
			s.Voters = append(s.Voters, address(peer.index))
		}
	}
	return s
}

// retryVoting lets the nodes that sit out join their height.
func (w *world) retryVoting() {
	for _, n := range w.honest {
		if n.up && n.instance == nil && !n.remembers {
			if n.startVoting(); n.instance != nil {
				w.relink(n)
			}
		}
	}
}
