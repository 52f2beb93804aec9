package ibft

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

var first = testBlock{builder: 0, serial: 1}

func TestAnyTwoQuorumsShareAnHonestValidator(t *testing.T) {
	for n := 1; n <= 256; n++ {
		v := make(Validators, n)
		if 2*v.Quorum()-n <= v.Faulty() || v.Quorum() > n-v.Faulty() {
			t.Errorf("n = %d: quorum %d with %d faulty", n, v.Quorum(), v.Faulty())
		}
	}
}

func TestNormalCaseCost(t *testing.T) {
	for _, n := range []int{1, 2, 4, 7, 16} {
		for allToAll, want := range map[bool]int{false: 5 * (n - 1), true: (2*n + 1) * (n - 1)} {
			net := newNetwork(t, n, allToAll)
			net.nodes[0].Propose()
			net.deliver(nil)
			for i := range n {
				net.wantDecided(first, 0, i)
			}
			if net.sent != want {
				t.Errorf("n = %d, all to all %v: %d messages, want %d", n, allToAll, net.sent, want)
			}
		}
	}
}

func TestOnlyALeaderWithWorkProposes(t *testing.T) {
	net := newNetwork(t, 4, false)
	net.nodes[0].idle = true
	for _, node := range net.nodes {
		node.Propose()
	}
	if net.sent != 0 {
		t.Fatalf("%d messages", net.sent)
	}
}

func TestUponPrePrepareRefuses(t *testing.T) {
	a, b := testBlock{builder: 2}, testBlock{builder: 0}
	justified := func(block Block, c *Certificate, changes ...Vote) *Message {
		m := proposal(2, 2, block)
		m.Certificate, m.RoundChanges = c, changes
		return m
	}
	free0, free1, free2 := change(0, 2, nil, 0), change(1, 2, nil, 0), change(2, 2, nil, 0)
	for name, c := range map[string]struct {
		message *Message
		want    error
	}{
		"another validator's proposal": {proposal(1, 0, testBlock{builder: 1}), ErrNotLeader},
		"a stranger's proposal":        {proposal(9, 0, first), ErrNotValidator},
		"an invalid block":             {proposal(0, 0, testBlock{invalid: true}), ErrInvalidBlock},
		"another builder's block":      {proposal(0, 0, a), ErrInvalidBlock},
		"a swapped block":              {&Message{Vote: proposal(0, 0, first).Vote, Block: b}, ErrMalformed},
		"no round changes":             {justified(a, nil), ErrUnjustified},
		"too few round changes":        {justified(a, nil, free0, free1), ErrUnjustified},
		"a round change twice":         {justified(a, nil, free0, free1, free1), ErrUnjustified},
		"a change to another round":    {justified(a, nil, free0, free1, change(2, 1, nil, 0)), ErrUnjustified},
		"an ignored lock":              {justified(a, nil, free0, free2, change(1, 2, b, 0)), ErrUnjustified},
		"another block than the lock": {
			justified(a, certified(stated(Prepare, 0, b), 0, 1, 2), free0, free2, change(1, 2, b, 0)), ErrUnjustified},
		"the lower of two locks": {
			justified(b, certified(stated(Prepare, 0, b), 0, 1, 2), free0, change(1, 2, b, 0), change(2, 2, a, 1)), ErrUnjustified},
		"a lock without a quorum": {
			justified(b, certified(stated(Prepare, 0, b), 0, 1), free0, free2, change(1, 2, b, 0)), ErrUnjustified},
	} {
		net := newNetwork(t, 4, false)
		if err := net.nodes[3].Handle(c.message); !errors.Is(err, c.want) || net.sent != 0 {
			t.Errorf("%s: error %v and %d messages, want %v and none", name, err, net.sent, c.want)
		}
	}
}

func TestOnePrepareARoundEvenAcrossARestart(t *testing.T) {
	net := newNetwork(t, 4, false)
	node := net.nodes[3]
	for step, c := range []struct {
		restart bool
		serial  int
		sent    int
	}{{false, 1, 1}, {false, 2, 1}, {true, 2, 1}, {false, 1, 2}} {
		if c.restart {
			node.restart()
		}
		if err := node.Handle(proposal(0, 0, testBlock{serial: c.serial})); err != nil || net.sent != c.sent {
			t.Fatalf("step %d: error %v, %d votes, want %d", step, err, net.sent, c.sent)
		}
	}
}

func TestARestartedLeaderDoesNotProposeAgain(t *testing.T) {
	net := newNetwork(t, 4, false)
	net.nodes[0].Propose()
	net.nodes[0].restart()
	net.nodes[0].Propose()
	if net.sent != 3 {
		t.Fatalf("%d messages, want one proposal to three", net.sent)
	}
}

func TestNoVoteLeavesIfTheDiskFails(t *testing.T) {
	net := newNetwork(t, 4, false)
	net.nodes[0].diskFull = true
	net.nodes[0].Propose()
	net.timeout(0)
	if net.sent != 0 {
		t.Fatalf("%d messages", net.sent)
	}
}

func TestUponCommitNeedsAQuorumOfCommitVotes(t *testing.T) {
	commit := stated(Commit, 0, first)
	replayed := certified(stated(Prepare, 0, first), 0, 1, 2)
	replayed.Statement = commit
	for name, c := range map[string]*Certificate{
		"too few": certified(commit, 0, 1), "one twice": certified(commit, 0, 1, 1),
		"a stranger": certified(commit, 0, 1, 9), "prepare votes": replayed,
	} {
		node := newNetwork(t, 4, false).nodes[3]
		err := errors.Join(node.Handle(proposal(0, 0, first)), node.Handle(&Message{Certificate: c}))
		if block, _ := node.Decision(); err == nil || block != nil {
			t.Errorf("%s: error %v, decided %v", name, err, block)
		}
	}
}

func TestTheLeaderCountsEachVoterOnce(t *testing.T) {
	net := newNetwork(t, 4, false)
	net.nodes[0].Propose()
	for range 3 {
		if err := net.nodes[0].Handle(&Message{Vote: signedBy(1, stated(Prepare, 0, first))}); err != nil {
			t.Fatal(err)
		}
	}
	if net.nodes[0].Status().Locked {
		t.Fatal("locked on the votes of two validators")
	}
}

func TestUponCommitHoldsForAnEarlierRound(t *testing.T) {
	net := newNetwork(t, 4, false)
	net.timeout(3)
	net.nodes[0].Propose()
	net.deliver(nil)
	net.wantDecided(first, 0, 0, 1, 2, 3)
}

func TestUponTimeoutTheNextLeaderTakesOver(t *testing.T) {
	net := newNetwork(t, 4, false)
	net.timeout(1, 2, 3)
	net.deliver(down(0))
	net.wantDecided(testBlock{builder: 1, serial: 1}, 1, 1, 2, 3)
}

func TestUponFPlusOneRoundChangesAValidatorFollows(t *testing.T) {
	node := newNetwork(t, 4, false).nodes[0]
	for _, c := range []struct {
		vote Vote
		want uint32
	}{{change(1, 1000, nil, 0), 0}, {change(1, 1001, nil, 0), 0}, {change(2, 3, nil, 0), 3}} {
		if err := node.Handle(&Message{Vote: &c.vote}); err != nil || node.Status().Round != c.want {
			t.Fatalf("error %v, round %d, want %d", err, node.Status().Round, c.want)
		}
	}
}

func TestAWithheldCertificateCostsOneRoundChangeAndKeepsTheBlock(t *testing.T) {
	for _, withheld := range []Phase{Prepare, Commit} {
		net := newNetwork(t, 4, false)
		net.nodes[0].Propose()
		// Only validator 3 may see the prepare certificate, so the next leader must learn of the lock from it.
		net.deliver(func(e envelope) bool {
			phase := e.message.Statement().Phase
			return e.message.Vote == nil && (phase == Commit || withheld == Prepare && e.to != 3)
		})
		for _, node := range net.nodes {
			node.restart()
		}
		net.timeout(1, 2, 3)
		net.deliver(down(0))
		net.wantDecided(first, 1, 1, 2, 3)
	}
}

func TestTheLeaderIgnoresAnUnprovenLock(t *testing.T) {
	net := newNetwork(t, 4, false)
	lie := change(0, 1, first, 0)
	err := net.nodes[1].Handle(&Message{Vote: &lie, Block: first, Certificate: certified(stated(Prepare, 0, first), 0)})
	if !errors.Is(err, ErrNoQuorum) {
		t.Fatal(err)
	}
	net.timeout(1, 2, 3)
	net.deliver(down(0))
	net.wantDecided(testBlock{builder: 1, serial: 1}, 1, 1, 2, 3)
}

func TestRoundsDoNotGrowWithoutAQuorumAndResendResumes(t *testing.T) {
	net := newNetwork(t, 4, false)
	for range 100 {
		net.timeout(1, 2)
		net.deliver(down(0, 3))
	}
	net.nodes[1].Resend(address(3))
	net.nodes[2].Resend(address(3))
	net.deliver(down(0))
	net.wantDecided(testBlock{builder: 1, serial: 1}, 1, 1, 2, 3)
}

func TestAgreementAndTerminationUnderLossAndRestarts(t *testing.T) {
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 0))
		net := newNetwork(t, 4+random.IntN(4), seed%2 == 0)
		for range 600 {
			node := net.nodes[random.IntN(len(net.nodes))]
			switch action := random.IntN(100); {
			case action < 4:
				net.timeout(node.index)
			case action < 6 && node.decided == nil:
				node.restart()
			case action < 12:
				node.Resend(address(random.IntN(len(net.nodes))))
			case len(net.queue) > 0:
				i := random.IntN(len(net.queue))
				e := net.queue[i]
				net.queue = append(net.queue[:i], net.queue[i+1:]...)
				if random.IntN(10) > 0 {
					if err := net.nodes[e.to].Handle(e.message); err != nil {
						t.Fatalf("seed %d: %v", seed, err)
					}
				}
			}
			node.Propose()
		}
		if decided := healAndCollect(net); len(decided) != 1 {
			t.Fatalf("seed %d: decided %v", seed, decided)
		}
	}
}

// healAndCollect lets the network recover for a few rounds, and returns the blocks decided.
func healAndCollect(net *network) map[Block]bool {
	decided := map[Block]bool{}
	for range 5 {
		for _, node := range net.nodes {
			for _, other := range net.set {
				node.Resend(other)
			}
		}
		net.deliver(nil)
		for _, node := range net.nodes {
			if node.decided != nil {
				decided[node.decided] = true
			}
			net.timeout(node.index)
		}
	}
	return decided
}

func TestSignaturesBindChainHeightRoundAndPhase(t *testing.T) {
	key, _ := crypto.GenerateKey()
	signer := NewKeySigner(key, 1, common.Hash{1})
	s := Statement{Phase: Prepare, Height: 1, Round: 1, Hash: common.Hash{2}}
	signature := signer.Sign(s)
	recovers := func(by *KeySigner, s Statement) bool {
		got, err := by.Recover(s, signature)
		return err == nil && got == signer.Address()
	}
	if !recovers(signer, s) || recovers(NewKeySigner(key, 2, common.Hash{1}), s) || recovers(NewKeySigner(key, 1, common.Hash{2}), s) {
		t.Error("the signature must hold on its own chain only")
	}
	for _, other := range []Statement{
		{Commit, 1, 1, s.Hash, 0}, {Prepare, 2, 1, s.Hash, 0}, {Prepare, 1, 2, s.Hash, 0},
		{Prepare, 1, 1, common.Hash{3}, 0}, {Prepare, 1, 1, s.Hash, 1},
	} {
		if recovers(signer, other) {
			t.Errorf("the signature also holds for %+v", other)
		}
	}
}
