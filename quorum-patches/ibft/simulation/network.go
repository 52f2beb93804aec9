package simulation

import "wattmesh/node/ibft"

// step is one kind of message in one round.
type step struct {
	height      uint64
	round       uint32
	phase       ibft.Phase
	certificate bool
}

// linked says whether two nodes can talk. An honest validator knows only one of a pair of twins.
func (w *world) linked(a, b *node) bool {
	if w.has(Twins) && !(a.honest && b.honest) && a.twin != b.twin {
		return false
	}
	return a.index != b.index && (w.healed || a.side == b.side)
}

// censored keeps a whole step from some validators. Independent losses would seldom
// leave just one validator locked or decided, which is where consensus goes wrong.
func (w *world) censored(m *ibft.Message, to *node) bool {
	s := m.Statement()
	if w.healed || s.Phase == ibft.RoundChange {
		return false
	}
	key := step{s.Height, s.Round, s.Phase, m.Vote == nil}
	audience, known := w.audiences[key]
	if !known {
		if audience = ^uint64(0); w.chance(w.Censor) {
			audience = w.random.Uint64() & pick(w.random, 0, audience, w.random.Uint64())
		}
		w.audiences[key] = audience
	}
	return audience>>to.index&1 == 0
}

func (w *world) transmit(from, to *node, m *ibft.Message) {
	if !w.linked(from, to) {
		return
	}
	if w.censored(m, to) || w.fault(w.Loss) {
		w.note("loss", "%v to %v is lost: %v", from, to, shown{m})
		return
	}
	disk := from.disk
	deliver := func() {
		if from.disk == disk { // no message is under way for as long as it takes to replace a disk
			to.receive(delivery{from, m})
		}
	}
	if w.healed {
		w.after(1+w.random.IntN(healedDelay), deliver)
		return
	}
	if w.fault(w.Loss) {
		w.counts["late message"]++
		w.after(w.random.IntN(5*roundTicks), deliver)
		if w.chance(50) {
			return
		}
		w.counts["duplicate"]++
	}
	w.after(1+w.random.IntN(w.Delay), deliver)
}

// relink has every peer repeat its messages of the round, as the node does for a new connection.
func (w *world) relink(n *node) {
	for _, peer := range w.nodes {
		if peer.instance != nil && w.linked(peer, n) {
			peer.instance.Resend(address(n.index))
		}
	}
}

// disturb splits or joins the network, renews a validator's links, and now and then cuts everyone's power.
func (w *world) disturb() {
	if w.healed {
		return
	}
	if w.Partitions && w.chance(50) {
		parts := 1 + w.random.IntN(3)
		sides := make([]int, len(w.nodes))
		for i, n := range w.nodes {
			n.side = w.random.IntN(parts)
			sides[i] = n.side
		}
		w.note("partition", "the nodes %v are now in the parts %v", w.nodes, sides)
	}
	w.relink(pick(w.random, w.nodes...))
	if w.Forgetful >= 0 && w.chance(30) {
		w.loseDisk()
	}
	if w.fault(w.Crash) {
		w.note("blackout", "the power fails everywhere")
		for _, n := range w.nodes {
			n.crash()
		}
	}
}

// fetchBlocks is the node's catch-up: it takes certified blocks from a peer that is ahead.
func (w *world) fetchBlocks() {
	if !w.healed && !w.CatchUp {
		return
	}
	for _, n := range w.nodes {
		for _, peer := range w.honest {
			for n.up && peer.up && w.linked(n, peer) && peer.committed() > n.committed() {
				w.note("catch-up", "%v fetches block %d from %v", n, n.height(), peer)
				n.commit(peer.chain[n.committed()])
			}
		}
	}
}
