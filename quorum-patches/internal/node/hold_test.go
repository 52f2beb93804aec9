package node_test

import (
	"testing"
	"time"

	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/node"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

// bidding opens a live market, and returns its bids after the first, which is in a block.
func bidding(t *testing.T, net *Network, homes int) (*street, signed.Txs) {
	s := newStreet(t, homes)
	deployment, joins := s.founding()
	net.Mine(0, append(deployment, s.opening()...)...)
	net.Mine(0, joins...)
	bids := s.bids()
	net.Mine(0, bids[0])
	return s, bids[1:]
}

func TestBidsThatComeOverSeveralTimeoutsShareABlockOfTheFirstRound(t *testing.T) {
	t.Parallel()
	net := New(t, 4, 0, 1).Start(0, 1, 2, 3)
	s, bids := bidding(t, net, 50)
	c := net.Nodes[0].Chain
	before := c.Head().Number
	for i, bid := range bids {
		Must(t, net.Nodes[i%4].Submit(bid))
		time.Sleep(50 * time.Millisecond)
	}
	net.Await(bids...)
	head := c.Head().Number
	record, err := c.Record(head)
	Must(t, err)
	certificate, err := c.Certificate(before + 1)
	Must(t, err)
	// A busy machine may stretch a pause, or the whole.
	if head-before > 3 || certificate.Round > 0 || !s.cleared(record.Receipts[len(record.Receipts)-1]) {
		t.Errorf("%d blocks, the first in round %d", head-before, certificate.Round)
	}
}

func TestBidsDoNotWaitLongForASilentHome(t *testing.T) {
	t.Parallel()
	net := New(t, 1, 0, patient).Start(0)
	_, bids := bidding(t, net, 8)
	net.Mine(0, bids[1:]...)
}

func TestBidsThatTrickleInDoNotWaitForTheLast(t *testing.T) {
	t.Parallel()
	net := New(t, 1, 0, patient).Start(0)
	_, bids := bidding(t, net, 50)
	n := net.Nodes[0]
	before := n.Chain.Head().Number
	for _, bid := range bids[1:] {
		if Must(t, n.Submit(bid)); n.Chain.Head().Number > before {
			return
		}
		time.Sleep(400 * time.Millisecond)
	}
	t.Error("no block came")
}

// greet links a peer with the key of the stopped node 1, which tells its revision and nothing else.
func greet(t *testing.T, net *Network, revision byte) {
	n, config, greeting := net.Nodes[0], net.Configs[1], []byte{0xc1, revision}
	Eventually(t, "the old link is gone", func() bool { return n.PeerCount() == 0 })
	links, err := mesh.Listen(mesh.Config{Key: config.Key, Datadir: config.Datadir, Listen: config.Listen, Network: node.NetworkHash(ChainID, n.Chain.Spec)})
	Must(t, err)
	go links.Run(t.Context(), func(p *mesh.Peer) (err error) {
		for ; err == nil; _, _, err = p.Read() {
			p.Send(5, greeting)
		}
		return err
	})
	Eventually(t, "it is linked", func() bool { return n.PeerCount() == 1 })
}

func TestWhichBidsAreHeld(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		homes, sent    int // after the first
		transfer, held bool
		revision       byte // of the other validator; 0 if it is away
	}{
		"all but the last":          {homes: 8, sent: 6, held: true},
		"with the last":             {homes: 8, sent: 7},
		"beside a transfer":         {homes: 8, sent: 3, transfer: true},
		"among upgraded validators": {homes: 8, sent: 3, revision: 3, held: true},
		"beside a released one":     {homes: 8, sent: 3, revision: 2},
		"of a small street":         {homes: 7, sent: 3},
	} {
		net := New(t, 2, 0, patient).Start(0, 1)
		_, bids := bidding(t, net, c.homes)
		net.Stop(1) // so that they stay in the pool
		if c.revision > 0 {
			greet(t, net, c.revision)
		}
		txs, now := bids[:c.sent], time.Now()
		if c.transfer {
			txs = append(txs, Home(99).Next(Builder, nil))
		}
		for _, tx := range txs {
			Must(t, net.Nodes[0].Submit(tx))
		}
		if left := net.Nodes[0].HoldBids(now); left > 0 != c.held {
			t.Errorf("%s: held for %s", name, left)
		}
		if left := net.Nodes[0].HoldBids(time.Now().Add(time.Second)); left > 0 {
			t.Errorf("%s: after a second, held for %s more", name, left)
		}
	}
}
