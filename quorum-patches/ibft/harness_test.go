package ibft

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

// cheapSigner binds a signature to its statement with a checksum, which is enough against the tests' forgeries.
type cheapSigner struct{ address common.Address }

func checksum(s Statement) uint64 {
	h := fnv.New64a()
	h.Write(binary.BigEndian.AppendUint64([]byte{byte(s.Phase)}, s.Height))
	h.Write(binary.BigEndian.AppendUint64(s.Hash[:], uint64(s.Round)<<32|uint64(s.LockRound)))
	return h.Sum64()
}

func (c cheapSigner) Address() common.Address { return c.address }

func (c cheapSigner) Sign(s Statement) (signature Signature) {
	binary.BigEndian.PutUint64(signature[:], checksum(s))
	copy(signature[8:], c.address[:])
	return signature
}

func (cheapSigner) Recover(s Statement, signature Signature) (common.Address, error) {
	if binary.BigEndian.Uint64(signature[:]) != checksum(s) {
		return common.Address{}, errors.New("signature is for another statement")
	}
	return common.BytesToAddress(signature[8:28]), nil
}

type testBlock struct {
	builder, serial int
	invalid         bool
}

func (b testBlock) Coinbase() common.Address { return address(b.builder) }
func (b testBlock) Hash() common.Hash {
	return common.BytesToHash(fmt.Append(nil, b.builder, b.serial, b.invalid))
}

func address(i int) common.Address { return common.Address{byte(i + 1)} }

type envelope struct {
	from, to int
	message  *Message
}

// testHeight is a multiple of every set size in the tests, so validator r leads round r.
const testHeight = 5040 * 11 * 13

type network struct {
	t      *testing.T
	set    Validators
	nodes  []*testNode
	queue  []envelope
	sent   int
	shared Config
}

type testNode struct {
	*Instance
	net      *network
	index    int
	saved    State
	built    int
	idle     bool
	diskFull bool
}

func newNetwork(t *testing.T, n int, allToAll bool) *network {
	net := &network{t: t}
	for i := range n {
		net.set = append(net.set, address(i))
	}
	net.shared = Config{Height: testHeight, Validators: net.set, AllToAll: allToAll}
	for i := range n {
		net.nodes = append(net.nodes, &testNode{net: net, index: i})
		net.nodes[i].restart()
	}
	return net
}

func (n *testNode) restart() {
	config := n.net.shared
	config.Signer = cheapSigner{address(n.index)}
	n.Instance = Start(config, n, n.saved)
}

func (n *testNode) Build() Block {
	if n.idle {
		return nil
	}
	n.built++
	return testBlock{builder: n.index, serial: n.built}
}

func (n *testNode) Validate(block Block, _ bool) error {
	if block.(testBlock).invalid {
		return errors.New("wrong state root")
	}
	return nil
}

func (n *testNode) Save(state State) error {
	if n.diskFull {
		return errors.New("disk full")
	}
	n.saved = state
	return nil
}

// Send also checks, in every test, that no signature leaves before the state behind it is saved.
func (n *testNode) Send(m *Message, to []common.Address) {
	if v := m.Vote; v != nil {
		safe := n.saved.Round == v.Round && (v.Phase == RoundChange || n.saved.Voted == v.Hash)
		if v.Phase == Commit {
			safe = safe && n.saved.Lock != nil && n.saved.Lock.Round == v.Round && n.saved.LockedBlock.Hash() == v.Hash
		}
		if !safe {
			n.net.t.Errorf("validator %d sent %+v with only %+v on disk", n.index, v.Statement, n.saved)
		}
	}
	for _, receiver := range to {
		n.net.queue = append(n.net.queue, envelope{n.index, slices.Index(n.net.set, receiver), m})
		n.net.sent++
	}
}

// deliver empties the queue. Messages for which lost returns true vanish.
func (net *network) deliver(lost func(envelope) bool) {
	net.t.Helper()
	for ; len(net.queue) > 0; net.queue = net.queue[1:] {
		if e := net.queue[0]; lost == nil || !lost(e) {
			if err := net.nodes[e.to].Handle(e.message); err != nil {
				net.t.Fatalf("validator %d refused an honest message: %v", e.to, err)
			}
		}
	}
}

func down(indices ...int) func(envelope) bool {
	return func(e envelope) bool { return slices.Contains(indices, e.from) || slices.Contains(indices, e.to) }
}

func (net *network) timeout(indices ...int) {
	for _, i := range indices {
		net.nodes[i].Timeout(net.nodes[i].Status().Round)
	}
}

func (net *network) wantDecided(want Block, round uint32, indices ...int) {
	net.t.Helper()
	for _, i := range indices {
		block, c := net.nodes[i].Decision()
		if block != want {
			net.t.Fatalf("validator %d decided %v, want %v", i, block, want)
		}
		if err := net.set.Verify(cheapSigner{}, c, stated(Commit, round, want)); err != nil {
			net.t.Fatalf("validator %d: %v", i, err)
		}
	}
}

func stated(phase Phase, round uint32, block Block) Statement {
	s := Statement{Phase: phase, Height: testHeight, Round: round}
	if block != nil {
		s.Hash = block.Hash()
	}
	return s
}

func signedBy(i int, s Statement) *Vote { return &Vote{s, cheapSigner{address(i)}.Sign(s)} }

func certified(s Statement, signers ...int) *Certificate {
	c := &Certificate{Statement: s}
	for _, i := range signers {
		c.Signatures = append(c.Signatures, signedBy(i, s).Signature)
	}
	return c
}

func proposal(signer int, round uint32, block Block) *Message {
	return &Message{Vote: signedBy(signer, stated(Propose, round, block)), Block: block}
}

func change(signer int, round uint32, locked Block, lockRound uint32) Vote {
	s := stated(RoundChange, round, locked)
	s.LockRound = lockRound
	return *signedBy(signer, s)
}
