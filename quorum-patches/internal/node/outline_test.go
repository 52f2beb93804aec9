package node_test

import (
	"crypto/sha256"
	"testing"

	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

const bulkyBytes = 20 << 10

// bulky is a transaction that compression cannot shrink.
func bulky(home *Account) *signed.Tx {
	data := Word(int64(home.Nonce + 1))
	for len(data) < bulkyBytes {
		next := sha256.Sum256(data[len(data)-32:])
		data = append(data, next[:]...)
	}
	return home.Next(Recorder, data)
}

func TestAProposalDoesNotRepeatWhatVotersHave(t *testing.T) {
	net, home := New(t, 4, 0, patient).Start(0, 1, 2, 3), Home(0)
	first, second := home.Next(Recorder, Word(1)), bulky(home)
	mineBlocks(net, 0, Home(1), 1)        // a new link is offered the pool
	for _, i := range []int{0, 1, 3, 2} { // the leader of block 2 comes last
		Must(t, net.Nodes[i].Pool.Add(second, false))
		Must(t, net.Nodes[i].Pool.Add(first, false))
	}
	net.Await(first, second)
	for i, node := range net.Nodes {
		traffic := node.Traffic()
		if sent := traffic["consensus"].Bytes + traffic["transactions"].Bytes; sent > bulkyBytes {
			t.Errorf("node %d sent %d bytes", i, sent)
		}
	}
}

func TestVotersFetchWhatTheyLackWithinTheRound(t *testing.T) {
	for _, allToAll := range []bool{false, true} {
		net := New(t, 4, 0, patient)
		for i := range net.Configs {
			net.Configs[i].AllToAll = allToAll
		}
		net.Start(0, 1, 2, 3)
		home, txs := Home(0), signed.Txs{}
		for range 11 {
			txs = append(txs, bulky(home))
		}
		for i := len(txs) - 1; i >= 0; i-- {
			Must(t, net.Nodes[i%2*2].Pool.Add(txs[i], false))
			Must(t, net.Nodes[1].Pool.Add(txs[i], false)) // the leader of block 1
		}
		net.Await(txs...)
		if got := round(t, net, 0, 1); got != 0 {
			t.Errorf("all to all %v: block 1 took round %d", allToAll, got)
		}
		net.StopAll()
	}
}

func TestATransactionThatOnlyOneNodeHasStillGetsIn(t *testing.T) {
	net := New(t, 4, 1, 1).Start(0, 1, 2, 3, 4)
	for holder, local := range map[int]bool{3: false, 4: true} {
		home, txs := Home(holder), signed.Txs{}
		for range 20 {
			txs = append(txs, home.Next(Recorder, Word(1)))
			Must(t, net.Nodes[holder].Pool.Add(txs[len(txs)-1], local))
		}
		net.Await(txs...)
	}
}
