package node_test

import (
	"os"
	"slices"
	"testing"
	"time"

	"wattmesh/node/internal/node"
	. "wattmesh/node/internal/testnet"
)

// pastSettling outlasts the time that a starting node gives its peers to link.
const pastSettling = 2 * time.Second

func wantNoVote(t *testing.T, n *node.Node, head uint64) {
	t.Helper()
	time.Sleep(pastSettling)
	if got := n.Chain.Head().Number; n.Voting() || got != head {
		t.Fatalf("voting is %v at block %d, want no vote at block %d", n.Voting(), got, head)
	}
}

// grown is a chain whose lone founder, node 0, has voted in three others. The folder is its disk from before that.
func grown(t *testing.T) (net *Network, backup string) {
	net, backup = New(t, 1, 3, 1), t.TempDir()
	for i := range net.Configs {
		net.Configs[i].Mine = true
	}
	mineBlocks(net.Start(0, 1, 2, 3), 0, Home(1), 1)
	net.Stop(0)
	Must(t, os.CopyFS(backup, os.DirFS(net.Configs[0].Datadir)))
	net.Start(0)
	for candidate := 1; candidate < 4; candidate++ {
		elect(t, net, candidate, true, []int{0, 1, 2}[:candidate]...)
	}
	mineBlocks(net, 0, Home(2), 4)
	net.Stop(0)
	return net, backup
}

func TestAFounderThatLostItsDiskCertifiesNothingAlone(t *testing.T) {
	t.Parallel()
	net, _ := grown(t)
	net.Configs[0].Datadir = Init(t, net.Genesis)
	net.StopAll()
	net.StartListing(0, 1, 2, 3)
	tx := Home(0).Next(Recorder, Word(1))
	Must(t, net.Nodes[0].Submit(tx))
	wantNoVote(t, net.Nodes[0], 0)
	net.Start(1, 2, 3).Await(tx)
	Eventually(t, "it votes again", net.Nodes[0].Voting)
}

func TestAFounderWithAnOldDiskAndNoListHearsItsCallersFirst(t *testing.T) {
	t.Parallel()
	net, backup := grown(t)
	for i, datadir := range []string{backup, Init(t, net.Genesis)} {
		net.Configs[0].Datadir = datadir
		net.StartLinked(0)
		tx := Home(-i).Next(Recorder, Word(1))
		Must(t, net.Nodes[0].Submit(tx))
		net.Stop(1)
		net.Start(1).Stop(2, 3)
		net.Start(2, 3).Await(tx)
		net.Stop(0)
	}
}

func TestAWipedValidatorSignsNeitherOfTheNextTwoBlocks(t *testing.T) {
	t.Parallel()
	net := New(t, 4, 0, patient).Start(0, 1, 2, 3)
	mineBlocks(net, 0, Home(0), 2)
	net.Stop(3)
	net.Configs[3].Datadir = Init(t, net.Genesis)
	wiped := net.Start(3).Nodes[3]
	Eventually(t, "it votes again, on an idle chain", wiped.Voting)
	if head := settle(t, net); head < 4 || head > 8 {
		t.Errorf("the chain rests at block %d", head)
	}
	for number := uint64(3); number <= 4; number++ {
		committers, err := net.Nodes[0].Committers(number)
		if Must(t, err); slices.Contains(committers, wiped.Address()) {
			t.Errorf("it signed block %d", number)
		}
	}
}

func TestOneOfThreeDoesNotStandInUntilTheOperatorVouches(t *testing.T) {
	t.Parallel()
	net, home := New(t, 3, 0, 1).Start(0, 1, 2), Home(0)
	mineBlocks(net, 0, home, 2)
	net.Stop(1, 2)
	net.Configs[2].Datadir = Init(t, net.Genesis)
	wiped := net.Start(2).Nodes[2]
	Eventually(t, "it has caught up", func() bool { return wiped.Chain.Head().Number == 2 })
	wantNoVote(t, wiped, 2)
	net.Stop(2)
	Must(t, node.Vouch(net.Configs[2].Datadir, wiped.Address()))
	mineBlocks(net.Start(2), 0, home, 1)
}

func TestAnotherNodesDiskIsNoRecordOfVotes(t *testing.T) {
	t.Parallel()
	net := New(t, 4, 0, 1).Start(0, 1, 2, 3)
	mineBlocks(net, 0, Home(0), 2)
	net.StopAll()
	net.Configs[3].Datadir = net.Configs[0].Datadir
	Eventually(t, "a node with its own disk votes alone", net.Start(1).Nodes[1].Voting)
	wantNoVote(t, net.Start(3).Nodes[3], 2)
}
