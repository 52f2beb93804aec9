package node_test

import (
	"testing"
	"time"

	. "wattmesh/node/internal/testnet"
)

const year = 365 * 24 * time.Hour

func TestOneWrongClockCannotSetTheTimeOfAnIdleChain(t *testing.T) {
	for _, offset := range []time.Duration{year, -year} {
		net, started := New(t, 4, 0, 1), time.Now()
		net.Configs[1].ClockOffset = offset // it leads block 1, whose parent is from 1970
		mineBlocks(net.Start(0, 1, 2, 3), 0, Home(0), 1)
		if got := int64(net.Nodes[0].Chain.Head().Header.Time); got < started.Unix() || got > time.Now().Unix() {
			t.Errorf("offset %v: block 1 is from %v", offset, time.Unix(got, 0))
		}
		net.StopAll()
	}
}

func TestABareQuorumWithScatteredClocksStillAgrees(t *testing.T) {
	net := New(t, 4, 0, 1)
	for i := range 3 {
		net.Configs[i].ClockOffset = -time.Duration(i) * year
	}
	mineBlocks(net.Start(0, 1, 2), 0, Home(0), 1)
}
