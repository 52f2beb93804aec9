package node_test

import (
	"errors"
	"testing"
	"time"

	"wattmesh/node/internal/pool"
	. "wattmesh/node/internal/testnet"
)

func TestNodesThatDifferInPermissionsAndQuotaStillAgree(t *testing.T) {
	net, member, stranger := New(t, 4, 0, 1), Home(0), Home(1)
	for i := range 3 {
		net.Configs[i].Datadir = Init(t, Permitting(net.Genesis, member.Address))
		net.Configs[i].Quota = pool.Quota{Waiting: 1}
	}
	net.Start(0, 1, 2, 3)
	smuggled := stranger.Next(Recorder, Word(1))
	if err := net.Nodes[0].Submit(smuggled); !errors.Is(err, pool.ErrNotPermitted) {
		t.Fatalf("over RPC: %v", err)
	}
	Must(t, net.Nodes[3].Submit(smuggled))
	time.Sleep(200 * time.Millisecond)
	for _, n := range net.Nodes[:3] {
		if n.Pool.Get(smuggled.Hash()) != nil || n.Chain.Head().Number > 0 {
			t.Fatal("gossip got past the permissions")
		}
	}
	net.Mine(3, member.Next(Recorder, Word(1)), member.Next(Recorder, Word(2)), member.Next(Recorder, Word(3)))
	mineBlocks(net, 3, member, 5)
}
