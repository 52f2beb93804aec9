package node_test

import (
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

// patient is a round timeout longer than any test waits, so progress cannot be owed to a timeout.
const patient = 3600

func mineBlocks(net *Network, via int, home *Account, count int) {
	for range count {
		net.Mine(via, home.Next(Recorder, Word(int64(home.Nonce+1))))
	}
}

func round(t *testing.T, net *Network, node int, number uint64) uint32 {
	certificate, err := net.Nodes[node].Chain.Certificate(number)
	Must(t, err)
	return certificate.Round
}

func TestABlockCostsAtMostFiveMessagesForEachOtherValidator(t *testing.T) {
	for _, allToAll := range []bool{false, true} {
		const n, blocks = 4, 12
		net, home := New(t, n, 0, patient), Home(0)
		for i := range n {
			net.Configs[i].AllToAll = allToAll
		}
		net.Start(0, 1, 2, 3)
		sent := func() (total uint64) {
			for _, node := range net.Nodes {
				total += node.ConsensusMessages()
			}
			return total
		}
		mineBlocks(net, 0, home, 1) // new links resend
		before := sent()
		mineBlocks(net, 0, home, blocks)
		if cost := sent() - before; cost == 0 || (cost > 5*(n-1)*blocks) != allToAll {
			t.Errorf("all to all %v: %d messages for %d blocks", allToAll, cost, blocks)
		}
		for number := uint64(1); number <= blocks; number++ {
			header, err := net.Nodes[0].Chain.Header(number)
			Must(t, err)
			if want := net.Nodes[number%n].Address(); header.Coinbase != want {
				t.Errorf("block %d was built by %s, want %s", number, header.Coinbase, want)
			}
		}
		net.StopAll()
	}
}

func TestAnIdleChainIsSilent(t *testing.T) {
	net := New(t, 4, 0, 1).Start(0, 1, 2, 3)
	gapped := Home(0)
	gapped.Nonce = 1
	Must(t, net.Nodes[0].Submit(gapped.Next(Recorder, Word(1))))
	time.Sleep(1500 * time.Millisecond)
	for i, node := range net.Nodes {
		if node.Chain.Head().Number != 0 || node.ConsensusMessages() != 0 {
			t.Errorf("node %d: block %d, %d messages", i, node.Chain.Head().Number, node.ConsensusMessages())
		}
	}
}

func TestADeadLeaderIsSkippedWithoutATimeout(t *testing.T) {
	net := New(t, 4, 0, patient).Start(0, 1, 2, 3)
	net.Stop(1)
	mineBlocks(net, 0, Home(0), 8)
	for number := uint64(1); number <= 8; number++ {
		if got, skipped := round(t, net, 0, number), number%4 == 1; (got == 1) != skipped || got > 1 {
			t.Errorf("block %d took round %d", number, got)
		}
	}
}

func TestALeaderThatWithholdsCertificatesIsTimedOut(t *testing.T) {
	net := New(t, 4, 0, 1)
	net.Configs[1].AllToAll = true // it gathers the others' votes and sends no certificate
	mineBlocks(net.Start(0, 1, 2, 3), 0, Home(0), 1)
	if round(t, net, 0, 1) == 0 {
		t.Fatal("decided without a certificate")
	}
}

func TestALeaderThatLostItsProposalHandsOverWithoutATimeout(t *testing.T) {
	net := New(t, 4, 0, patient)
	// Validator 1 wakes up having voted in round 0, so it is present but may not propose.
	c, err := chain.Open(net.Configs[1].Datadir)
	Must(t, err)
	Must(t, c.SaveVotes(ibft.State{Voted: [32]byte{1}}))
	Must(t, c.Close())
	mineBlocks(net.Start(0, 1, 2, 3), 0, Home(0), 1)
	if round(t, net, 0, 1) == 0 {
		t.Fatal("the leader proposed twice in one round")
	}
}

func TestALockedBlockOutlivesARestartOfEveryValidator(t *testing.T) {
	net, tx := New(t, 4, 0, 1), Home(0).Next(Recorder, Word(1))
	var lock *ibft.Certificate
	var block *chain.Block
	for i := range 3 {
		c, err := chain.Open(net.Configs[i].Datadir)
		Must(t, err)
		if block == nil {
			built, _, err := c.Build(c.Head().Membership.Validators[1], time.Now(), nil, signed.Txs{tx})
			Must(t, err)
			block = built.Block
			lock = &ibft.Certificate{Statement: ibft.Statement{Phase: ibft.Prepare, Height: 1, Hash: block.Hash()}}
			for _, config := range net.Configs[:3] {
				lock.Signatures = append(lock.Signatures, ibft.NewKeySigner(config.Key, ChainID, c.Genesis).Sign(lock.Statement))
			}
		}
		Must(t, c.SaveVotes(ibft.State{Voted: block.Hash(), Lock: lock, LockedBlock: block}))
		Must(t, c.Close())
	}
	net.Start(0, 1, 2, 3).Await(tx) // no pool has it
	// Empty blocks may follow, for the validator with a new disk.
	first, err := net.Nodes[3].Chain.Header(1)
	if Must(t, err); first.Hash() != block.Hash() {
		t.Fatalf("committed %s, not the locked %s", first.Hash(), block.Hash())
	}
}

func TestBlocksResumeWhenAQuorumReturns(t *testing.T) {
	net, home := New(t, 4, 0, patient).Start(0, 1, 2, 3), Home(0)
	mineBlocks(net, 0, home, 3)
	net.Stop(2, 3)
	tx := home.Next(Recorder, Word(9))
	Must(t, net.Nodes[1].Submit(tx))
	time.Sleep(300 * time.Millisecond)
	if head := net.Nodes[0].Chain.Head().Number; head != 3 {
		t.Fatalf("two validators of four reached block %d", head)
	}
	net.Start(3).Await(tx)
}

func TestAWipedValidatorCatchesUpAndVotes(t *testing.T) {
	net, home := New(t, 4, 0, 1).Start(0, 1, 2, 3), Home(0)
	mineBlocks(net, 0, home, 2)
	net.Stop(3)
	mineBlocks(net, 0, home, 140) // more than one reply
	net.Configs[3].Datadir = Init(t, net.Genesis)
	net.Start(3).Stop(0)
	mineBlocks(net, 3, home, 4)
}

func TestEveryNodeRestartsWithItsChain(t *testing.T) {
	net, home := New(t, 4, 0, 1).Start(0, 1, 2, 3), Home(0)
	tx := home.Next(Recorder, Word(1))
	net.Mine(0, tx)
	net.StopAll()
	net.Start(2).Await(tx)
	mineBlocks(net.Start(0, 1, 3), 2, home, 2)
}

func TestFollowersRelayTransactionsAndBlocks(t *testing.T) {
	net := New(t, 4, 2, patient).Start(0, 1, 2, 3)
	net.Configs[5].Mine = true // not in the set, so it must follow all the same
	net.StartLinked(4, 0)
	net.StartLinked(5, 4)
	mineBlocks(net, 5, Home(0), 5)
	if sent := net.Nodes[4].ConsensusMessages() + net.Nodes[5].ConsensusMessages(); sent != 0 {
		t.Fatalf("followers sent %d consensus messages", sent)
	}
}

func TestMarketTraffic(t *testing.T) {
	net, busy := New(t, 4, 0, 1).Start(0, 1, 2, 3), Home(-1)
	var txs signed.Txs
	for i := range 1000 {
		txs = append(txs, Home(i).Next(Recorder, append(Word(1), make([]byte, 400)...)), busy.Next(Recorder, Word(2)))
	}
	for range 10 {
		txs = append(txs, busy.Next(Recorder, append(Word(3), make([]byte, 128<<10-32)...)))
	}
	txs = append(txs, Home(-2).Sign(&types.LegacyTx{To: &Burner, Gas: 100_000_000}))
	net.Mine(2, txs...)
	Eventually(t, "the pools are empty", func() bool {
		runnable, gapped := net.Nodes[0].Pool.Size()
		return runnable+gapped == 0
	})
}
