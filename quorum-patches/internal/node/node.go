// Package node joins the chain, the pool, the mesh and the consensus core into a running node.
package node

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/pool"
	"wattmesh/node/internal/signed"
)

const (
	inboxSize  = 32 // when it is full, peers' connections wait
	gossipSize = 8192

	listedAtOnce, strangersAtOnce = 4, 1 // see inTurn
)

// Config is what the operator chooses.
type Config struct {
	Key          *ecdsa.PrivateKey
	Datadir      string
	Listen       string // host:port for peers
	NetworkID    uint64 // 0 means the chain id
	Mine         bool   // vote whenever the key is in the validator set
	Permissioned bool
	Strangers    *uint // see mesh.Config
	Quota        pool.Quota
	Retain       time.Duration // how long blocks and their state are kept; 0 for ever
	ClockOffset  time.Duration // for tests of a wrong clock
	AllToAll     bool          // classic IBFT; all validators must agree on it
}

// Node is a validator or a follower.
type Node struct {
	Chain   *chain.Chain
	Pool    *pool.Pool
	Figures Figures

	config Config
	signer *ibft.KeySigner
	mesh   *mesh.Mesh
	inbox  chan event    // for the driver
	poke   chan struct{} // tells the driver that a peer's status changed or that it left
	gossip chan *signed.Tx

	listedTurns, strangerTurns chan struct{}

	mu    sync.RWMutex
	peers map[common.Address]*peer

	justMined justMined
	outlined  *lru.Cache[common.Hash, *chain.Block] // whose transactions peers may ask for

	snapshots snapshots

	confirm atomic.Uint64 // the block that is due even if it is empty
	wishes  wishes
	turn    atomic.Uint64 // see status.Turn
	dropped atomic.Bool   // consensus messages came too early to be kept

	behind    atomic.Bool // the last catch-up reply left it far from that peer's head
	remembers atomic.Bool // the disk is known to hold this key's last vote
	cleared   atomic.Bool // nothing that it may have forgotten keeps it from voting on the next block
}

// Open opens the data directory and binds the peer port. The caller must go on to Run.
func Open(config Config) (*Node, error) {
	opened, err := chain.Open(config.Datadir)
	if err != nil {
		return nil, err
	}
	remembers, err := opened.Remembers(crypto.PubkeyToAddress(config.Key.PublicKey))
	if err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	if config.NetworkID == 0 {
		config.NetworkID = opened.ChainID
	}
	links, err := mesh.Listen(mesh.Config{
		Key: config.Key, Datadir: config.Datadir, Listen: config.Listen, Permissioned: config.Permissioned,
		Network: NetworkHash(config.NetworkID, opened.Spec), Strangers: config.Strangers,
	})
	if err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	limits := pool.DefaultLimits
	limits.Quota = config.Quota
	n := &Node{
		Chain: opened, Pool: pool.New(opened, limits),
		config: config, signer: ibft.NewKeySigner(config.Key, opened.ChainID, opened.Genesis), mesh: links,
		inbox: make(chan event, inboxSize), poke: make(chan struct{}, 1), gossip: make(chan *signed.Tx, gossipSize),
		listedTurns: make(chan struct{}, listedAtOnce), strangerTurns: make(chan struct{}, strangersAtOnce),
		peers:    map[common.Address]*peer{},
		outlined: lru.NewCache[common.Hash, *chain.Block](keptOutlined),
	}
	n.remembers.Store(remembers)
	return n, nil
}

// NetworkHash is what two nodes must share to connect.
func NetworkHash(networkID uint64, spec chain.Spec) common.Hash {
	return crypto.Keccak256Hash(encode([]any{Protocol, networkID, spec.ChainID, spec.Genesis, spec.Epoch}))
}

// Vouch records the operator's word that the key has signed nothing that the data directory lacks.
func Vouch(datadir string, key common.Address) error {
	opened, err := chain.Open(datadir)
	if err != nil {
		return err
	}
	return errors.Join(opened.SetRemembers(key), opened.Close())
}

// Run works until the context ends or the disk fails, and then closes the node.
func (n *Node) Run(ctx context.Context) error {
	log.Info("Node started", "address", n.Address(), "enode", n.URL(), "head", n.Chain.Head().Number, "validator", n.elected())
	if n.config.Mine && !n.elected() {
		log.Warn("This key is not in the validator set, so the node only follows", "address", n.Address())
	}
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	tasks.Go(func() { n.mesh.Run(ctx, n.serve) })
	tasks.Go(func() { n.heartbeatLoop(ctx) })
	tasks.Go(func() { n.gossipLoop(ctx) })
	tasks.Go(func() { n.reofferLoop(ctx) })
	tasks.Go(func() { n.confirmLoop(ctx) })
	tasks.Go(func() { n.pruneLoop(ctx) })
	joined := false
	tasks.Go(func() {
		if joined = n.joinLoop(ctx); joined {
			cancel()
		}
	})
	err := (&driver{Node: n}).run(ctx)
	cancel()
	tasks.Wait()
	if err = errors.Join(err, n.Chain.Close()); err == nil && joined {
		return cmp.Or(chain.Adopt(n.config.Datadir), ErrJoined)
	}
	return err
}

// Address is the address of the node key.
func (n *Node) Address() common.Address { return n.signer.Address() }

// URL is the node's enode URL.
func (n *Node) URL() string { return n.mesh.URL() }

// NetworkID is the number that peers must share.
func (n *Node) NetworkID() uint64 { return n.config.NetworkID }

// Voting reports whether the node takes part in deciding the next block.
func (n *Node) Voting() bool { return n.elected() && n.cleared.Load() }

// elected reports whether the operator and the chain both want this node to vote.
func (n *Node) elected() bool {
	return n.config.Mine && n.Chain.Head().Membership.Validators.Contains(n.Address())
}

// PeerCount is the number of connected nodes.
func (n *Node) PeerCount() int { return len(n.allPeers()) }

// HighestBlock is the highest head that this node or a peer claims.
func (n *Node) HighestBlock() uint64 {
	highest := n.Chain.Head().Number
	for _, p := range n.allPeers() {
		highest = max(highest, p.head.Load())
	}
	return highest
}

// Linked reports whether the node with that address is connected.
func (n *Node) Linked(address common.Address) bool { return n.peer(address) != nil }
