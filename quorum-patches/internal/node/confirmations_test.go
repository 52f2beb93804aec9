package node_test

import (
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

func TestEmptyBlocksFollowOnlyAnOrdinaryTransactionUnderTheNewerRules(t *testing.T) {
	t.Parallel()
	net := New(t, 4, 1, 1)
	for i := range net.Configs {
		net.Configs[i].Datadir = Init(t, WithOsakaAt(net.Genesis, 2))
	}
	net.Start(0, 1, 2, 3, 4)
	ordinary := func(home int) *signed.Tx { return Home(home).Sign(&types.LegacyTx{To: &Builder, Gas: 21000}) }
	head := func() uint64 { return net.Nodes[4].Chain.Head().Number }
	net.Mine(4, ordinary(0))
	net.Mine(4, Home(1).Next(Builder, nil))
	if time.Sleep(1500 * time.Millisecond); head() != 2 {
		t.Fatalf("the idle chain went on to block %d", head())
	}
	net.Stop(0) // the leader of block 4
	net.Mine(4, ordinary(2))
	Eventually(t, "two blocks confirm it", func() bool { return head() >= 5 })
}
