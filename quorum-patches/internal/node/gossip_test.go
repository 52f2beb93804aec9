package node_test

import (
	"slices"
	"testing"

	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

func batchFrom(home *Account) (txs signed.Txs) {
	for range 12 {
		txs = append(txs, home.Next(Recorder, Word(1)))
	}
	return txs
}

func TestAReleasedNodesHintsAreTakenButNotBelieved(t *testing.T) {
	net, busy, other := New(t, 1, 1, patient).Start(0, 1), Home(0), Home(1)
	validator, follower := net.Nodes[0], net.Nodes[1]
	mixed := append(batchFrom(busy), batchFrom(other)...)
	follower.Gossip(mixed, slices.Repeat(busy.Address[:2], len(mixed)))
	net.Await(mixed...)
	for _, home := range []*Account{busy, other} {
		account, err := validator.Chain.Account(home.Address)
		if Must(t, err); account.Nonce != home.Nonce {
			t.Errorf("%s has sent %d transactions, want %d", home.Address, account.Nonce, home.Nonce)
		}
	}
}

func TestTheLargestBatchOfANodePassesAndALargerOneDoesNot(t *testing.T) {
	net, home := New(t, 1, 1, patient).Start(0, 1), Home(0)
	large := func(home *Account) *signed.Tx { return home.Next(Builder, make([]byte, 128<<10)) }
	refused := signed.Txs{large(Home(1)), large(Home(2))}
	net.Nodes[1].Gossip(refused, nil)
	txs := signed.Txs{home.Next(Builder, make([]byte, 3900)), large(home)}
	Eventually(t, "they arrive, over a new link", func() bool {
		net.Nodes[1].Offer(txs)
		_, found, _ := net.Nodes[0].Chain.Place(txs[1].Hash())
		return found
	})
	if _, found, _ := net.Nodes[0].Chain.Place(refused[0].Hash()); found {
		t.Error("the larger batch was taken")
	}
}
