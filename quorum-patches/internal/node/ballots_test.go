package node_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/internal/rules"
	. "wattmesh/node/internal/testnet"
)

// settle waits until no block has come for a while, and returns the head.
func settle(t *testing.T, net *Network) (head uint64) {
	t.Helper()
	Eventually(t, "the chain is idle", func() bool {
		head = net.Nodes[0].Chain.Head().Number
		time.Sleep(300 * time.Millisecond)
		return head == net.Nodes[0].Chain.Head().Number
	})
	return head
}

func elect(t *testing.T, net *Network, candidate int, add bool, voters ...int) {
	t.Helper()
	ballot := rules.Ballot{Candidate: net.Nodes[candidate].Address(), Add: add}
	for _, i := range voters {
		Eventually(t, "the proposal is taken", func() bool { return net.Nodes[i].Propose(ballot) == nil })
	}
	for _, n := range net.Nodes {
		Eventually(t, "the ballot has passed", func() bool {
			return n == nil || n.Chain.Head().Membership.Holds(ballot) && len(n.Candidates()) == 0
		})
	}
}

func TestValidatorsAreVotedInAndOutOnAnIdleChain(t *testing.T) {
	net := New(t, 4, 1, patient)
	net.Configs[4].Mine = true
	net.Start(0, 1, 2, 3, 4)
	elect(t, net, 4, true, 0, 2, 3)
	elect(t, net, 1, false, 0, 3, 4)
	if head := settle(t, net); head > 4*5 {
		t.Errorf("two elections took %d blocks", head)
	}
	if net.Nodes[1].Voting() {
		t.Error("the dropped validator still votes")
	}
	net.Stop(2) // now the newcomer's vote is needed
	mineBlocks(net, 1, Home(0), 5)
}

func TestAMinorityBallotCausesOnlyTheBlocksUpToItsTurn(t *testing.T) {
	net := New(t, 4, 0, patient).Start(0, 1, 2, 3)
	ballot := rules.Ballot{Candidate: common.Address{1}, Add: true}
	Must(t, net.Nodes[3].Propose(ballot))
	Eventually(t, "the ballot is open", func() bool { return net.Nodes[0].Chain.Head().Membership.Support(ballot) == 1 })
	if head := settle(t, net); head != 3 {
		t.Errorf("the chain rests at block %d, want 3", head)
	}
}

func TestBallotsThatKeepLapsingDoNotMakeBlocksForEver(t *testing.T) {
	net := New(t, 4, 0, patient)
	genesis := bytes.Replace(net.Genesis, []byte("30000"), []byte("1"), 1)
	for i := range net.Configs {
		net.Configs[i].Datadir = Init(t, genesis)
	}
	net.Start(0, 1, 2, 3)
	for _, n := range net.Nodes[:2] {
		Must(t, n.Propose(rules.Ballot{Candidate: common.Address{1}, Add: true}))
	}
	Eventually(t, "a ballot was cast again", func() bool { return net.Nodes[0].Chain.Head().Number > 4 })
	if head := settle(t, net); head > 32 {
		t.Errorf("%d blocks", head)
	}
}

func TestADeadValidatorIsVotedOut(t *testing.T) {
	net := New(t, 4, 0, patient).Start(0, 1, 2, 3)
	ballot := rules.Ballot{Candidate: net.Nodes[1].Address()}
	net.Stop(1)
	for _, i := range []int{0, 2, 3} {
		Must(t, net.Nodes[i].Propose(ballot))
	}
	Eventually(t, "it is out", func() bool { return net.Nodes[0].Chain.Head().Membership.Holds(ballot) })
}

func TestAProposalThatWouldHaltTheChainIsRefused(t *testing.T) {
	net := New(t, 1, 1, patient).Start(0, 1)
	for want, err := range map[string]error{
		"would halt":   net.Nodes[0].Propose(rules.Ballot{Candidate: common.Address{1}, Add: true}),
		"with --mine":  net.Nodes[0].Propose(rules.Ballot{Candidate: net.Nodes[1].Address(), Add: true}),
		"1 to 256":     net.Nodes[0].Propose(rules.Ballot{Candidate: net.Nodes[0].Address()}),
		"not a voting": net.Nodes[1].Propose(rules.Ballot{Candidate: net.Nodes[1].Address(), Add: true}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestABallotIsHeldBackIfItHasSinceBecomeAHalt(t *testing.T) {
	net, home := New(t, 4, 0, patient).Start(0, 1, 2, 3), Home(0)
	dropOne, dropTwo := rules.Ballot{Candidate: net.Nodes[1].Address()}, rules.Ballot{Candidate: net.Nodes[2].Address()}
	net.Stop(3)
	// Either alone leaves two of three running. Both would leave one of two.
	for _, n := range net.Nodes[:3] {
		for _, ballot := range []rules.Ballot{dropOne, dropTwo} {
			if err := n.Propose(ballot); err != nil {
				t.Log(err) // the first has passed already
			}
		}
	}
	Eventually(t, "one is out", func() bool { return len(net.Nodes[0].Chain.Head().Membership.Validators) < 4 })
	mineBlocks(net, 0, home, 8)
	if left := net.Nodes[0].Chain.Head().Membership.Validators; len(left) != 3 {
		t.Fatalf("%d validators are left", len(left))
	}
}
