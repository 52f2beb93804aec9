package node_test

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/node"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/store"
	. "wattmesh/node/internal/testnet"
)

// join runs a stopped node until it has taken a snapshot from the peers.
func join(t testing.TB, net *Network, i int, peers ...int) {
	var urls []string
	for _, peer := range peers {
		urls = append(urls, net.Nodes[peer].URL())
	}
	list, _ := json.Marshal(urls)
	Must(t, os.WriteFile(filepath.Join(net.Configs[i].Datadir, "static-nodes.json"), list, 0o600))
	net.Configs[i].Retain = 24 * time.Hour
	n, err := node.Open(net.Configs[i])
	Must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	if err := n.Run(ctx); !errors.Is(err, node.ErrJoined) {
		t.Fatalf("the node ended with %v", err)
	}
}

// prunedNetwork has one founder, which has voted in a second validator and has then pruned those ballots.
func prunedNetwork(t *testing.T) (*Network, *Account) {
	net, home := New(t, 1, 2, 1), Home(0)
	net.Configs[1].Mine = true
	net.Start(0, 1)
	net.Mine(0, home.Next(Recorder, Word(1)))
	Must(t, net.Nodes[0].Propose(rules.Ballot{Candidate: net.Nodes[1].Address(), Add: true}))
	Eventually(t, "there are two validators", func() bool { return len(net.Nodes[1].Chain.Head().Membership.Validators) == 2 })
	for i := range int64(chain.KeptBlocks + 20) {
		net.Mine(0, home.Next(Recorder, Word(i+2)))
	}
	for _, n := range net.Nodes[:2] {
		Must(t, n.Chain.Prune(t.Context(), 20))
	}
	return net, home
}

func TestJoiningFromASnapshot(t *testing.T) {
	t.Parallel()
	net, home := prunedNetwork(t)
	t.Run("a false one is refused", func(t *testing.T) { refuseFalseSnapshots(t, net) })

	// A wiped validator comes back from a node that has itself joined so, and the chain needs its votes.
	join(t, net, 2, 0, 1)
	net.Start(2)
	net.Mine(2, home.Next(Recorder, Word(1000)))
	net.Stop(1)
	net.Configs[1].Datadir = Init(t, net.Genesis)
	join(t, net, 1, 0, 2)
	net.Start(1)
	net.Mine(1, home.Next(Recorder, Word(1001)), home.Next(Recorder, nil), Home(1).Next(Registry, Word(1)))
	head := net.Nodes[0].Chain.Head().Number
	want, err := net.Nodes[0].Chain.Summarise(t.Context(), head)
	Must(t, err)
	for _, n := range net.Nodes[1:] {
		got, err := n.Chain.Summarise(t.Context(), head)
		logs, logsErr := n.Chain.Logs(1)
		if err != nil || logsErr != nil || got != want || len(logs) != 1 || n.Chain.Floor() < chain.KeptBlocks {
			t.Errorf("%v (%v), %d logs in block 1 (%v), floor %d", got, err, len(logs), logsErr, n.Chain.Floor())
		}
	}
}

func refuseFalseSnapshots(t *testing.T, net *Network) {
	source, datadir := net.Nodes[0].Chain, Init(t, net.Genesis)
	number, signer := source.Head().Number, ibft.NewKeySigner(net.Configs[2].Key, ChainID, source.Genesis)
	c, err := chain.Open(datadir)
	Must(t, err)
	defer c.Close()
	summary, err := source.Summarise(t.Context(), number)
	Must(t, err)
	// restore lets a lie change the proofs, or leave out the last entry of one table. If the validators lie too, they confirm any pages.
	restore := func(lie func([]chain.Proof) []chain.Proof, table byte, validatorsLie bool) error {
		r, err := c.Restore(datadir)
		Must(t, err)
		defer r.Close()
		proofs, err := source.Proofs(1, number)
		Must(t, err)
		for _, proof := range lie(proofs) {
			if err := r.Follow(signer, proof); err != nil {
				return err
			}
		}
		for cursor, more := []byte(nil), true; more; more = len(cursor) > 0 {
			page, err := source.Page(t.Context(), number, cursor)
			Must(t, err)
			for i := len(page.Entries) - 1; i >= 0; i-- {
				if page.Entries[i].Key[0] == table {
					page.Entries = append(page.Entries[:i], page.Entries[i+1:]...)
					break
				}
			}
			if cursor = page.Next; validatorsLie {
				page.Next = []byte{1} // so the digest is never compared
			}
			if err := r.Add(page, summary); err != nil {
				return err
			}
		}
		return r.Finish()
	}
	honest := func(proofs []chain.Proof) []chain.Proof { return proofs }
	Must(t, restore(honest, 0, false))
	for name, err := range map[string]error{
		"a ballot left out": restore(func(proofs []chain.Proof) []chain.Proof { return proofs[1:] }, 0, false),
		"another root": restore(func(proofs []chain.Proof) []chain.Proof {
			header := *proofs[1].Header
			header.Root, proofs[1].Header = common.Hash{1}, &header
			return proofs
		}, 0, false),
		"a log left out":      restore(honest, byte(store.KeptLogs), false),
		"an account left out": restore(honest, 'a', true),
		"a slot left out":     restore(honest, 's', true),
		"code left out":       restore(honest, 'c', true),
		"the head left out":   restore(honest, byte(store.Headers), true),
	} {
		if !errors.Is(err, store.ErrSnapshot) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
