package testnet

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/internal/node"
	"wattmesh/node/internal/signed"
)

// Network is real nodes in one process, with their own disks and loopback ports.
type Network struct {
	Nodes   []*node.Node // nil while stopped; validators first, in the order in which they lead
	Configs []node.Config
	Genesis []byte

	t     testing.TB
	stops []func()
	urls  []string // as of each node's last start
}

// New prepares a network. Nothing runs until Start.
func New(t testing.TB, validators, followers, timeoutSeconds int) *Network {
	size := validators + followers
	net := &Network{t: t, Nodes: make([]*node.Node, size), stops: make([]func(), size), urls: make([]string, size)}
	accounts := make([]*Account, size)
	for i := range accounts {
		accounts[i] = account(fmt.Sprint("node", i))
	}
	slices.SortFunc(accounts, func(a, b *Account) int { return a.Address.Cmp(b.Address) })
	var addresses []common.Address
	for _, a := range accounts[:validators] {
		addresses = append(addresses, a.Address)
	}
	net.Genesis = GenesisJSON(timeoutSeconds, addresses...)
	for i, a := range accounts {
		net.Configs = append(net.Configs, node.Config{Key: a.Key, Datadir: Init(t, net.Genesis), Listen: "127.0.0.1:0", Mine: i < validators})
	}
	t.Cleanup(net.StopAll)
	return net
}

// Start starts nodes one by one, each linked to all that are running.
func (net *Network) Start(indices ...int) *Network {
	for _, i := range indices {
		net.StartLinked(i, net.running()...)
	}
	if len(net.running()) == len(net.Nodes) {
		net.awaitFounders()
	}
	return net
}

// awaitFounders waits until the validators of a new chain have told each other that they vote.
func (net *Network) awaitFounders() {
	if slices.ContainsFunc(net.Nodes, func(n *node.Node) bool { return n.Chain.Head().Number > 0 }) {
		return
	}
	for _, n := range net.Nodes {
		Eventually(net.t, "all founders vote", func() bool {
			founders := n.Chain.Head().Membership.Validators
			return n.PresentValidators() == len(founders) &&
				!slices.ContainsFunc(net.Nodes, func(other *node.Node) bool { return founders.Contains(other.Address()) && !other.Voting() })
		})
	}
}

// StartLinked starts a node that dials only the given ones, and waits for those links.
func (net *Network) StartLinked(i int, peers ...int) {
	net.StartListing(i, peers...)
	Eventually(net.t, "the node is linked", func() bool {
		n := net.Nodes[i]
		return !slices.ContainsFunc(peers, func(peer int) bool {
			return !n.Linked(net.Nodes[peer].Address()) || !net.Nodes[peer].Linked(n.Address())
		})
	})
}

// StartListing starts a node that lists the given ones, whether they run or not.
func (net *Network) StartListing(i int, peers ...int) {
	urls := []string{}
	for _, peer := range peers {
		urls = append(urls, net.urls[peer])
	}
	net.StartDialling(i, urls)
}

// StartDialling starts a node with these enode URLs as its static list.
func (net *Network) StartDialling(i int, urls []string) {
	list, err := json.Marshal(urls)
	Must(net.t, err)
	Must(net.t, os.WriteFile(filepath.Join(net.Configs[i].Datadir, "static-nodes.json"), list, 0o600))
	config := net.Configs[i]
	if len(net.Nodes) == 1 { // nobody can call, so it need not wait for callers
		config.Permissioned = true
		Must(net.t, os.WriteFile(filepath.Join(config.Datadir, "permissioned-nodes.json"), list, 0o600))
	}
	n, err := node.Open(config)
	Must(net.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- n.Run(ctx) }()
	net.Nodes[i], net.urls[i] = n, n.URL()
	net.stops[i] = func() {
		cancel()
		if err := <-done; err != nil {
			net.t.Errorf("node %d: %v", i, err)
		}
	}
}

func (net *Network) running() (indices []int) {
	for i, n := range net.Nodes {
		if n != nil {
			indices = append(indices, i)
		}
	}
	return indices
}

// Stop stops nodes and keeps their data.
func (net *Network) Stop(indices ...int) {
	for _, i := range indices {
		net.stops[i]()
		net.Nodes[i] = nil
	}
}

// StopAll stops every running node.
func (net *Network) StopAll() { net.Stop(net.running()...) }

// Mine submits transactions to one node and waits for them everywhere.
func (net *Network) Mine(i int, txs ...*signed.Tx) {
	net.t.Helper()
	for _, tx := range txs {
		Must(net.t, net.Nodes[i].Submit(tx))
	}
	net.Await(txs...)
}

// Await waits until every running node has the transactions, and checks that all have them in the same block.
func (net *Network) Await(txs ...*signed.Tx) {
	net.t.Helper()
	for _, tx := range txs {
		blocks := map[common.Hash]bool{}
		for _, i := range net.running() {
			Eventually(net.t, fmt.Sprintf("node %d has transaction %s", i, tx.Hash()), func() bool {
				place, found, err := net.Nodes[i].Chain.Place(tx.Hash())
				Must(net.t, err)
				if found {
					header, err := net.Nodes[i].Chain.Header(place.Number)
					Must(net.t, err)
					blocks[header.Hash()] = true
				}
				return found
			})
		}
		if len(blocks) != 1 {
			net.t.Fatalf("transaction %s is in %d different blocks", tx.Hash(), len(blocks))
		}
	}
}
