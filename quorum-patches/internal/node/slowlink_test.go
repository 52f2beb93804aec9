package node_test

import (
	"io"
	gonet "net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/internal/node"
	"wattmesh/node/internal/rules"
	. "wattmesh/node/internal/testnet"
)

const slowBytesPerSecond = 250_000 / 8

// slowLink is one node's downlink, which all of its connections share.
type slowLink struct {
	carried atomic.Int64
	mu      sync.Mutex
	free    time.Time
}

func (l *slowLink) carry(bytes int) {
	l.mu.Lock()
	if time.Since(l.free) > 20*time.Millisecond { // less is a sleep that ended late
		l.free = time.Now()
	}
	l.free = l.free.Add(time.Duration(bytes) * time.Second / slowBytesPerSecond)
	arrival := l.free
	l.mu.Unlock()
	time.Sleep(time.Until(arrival))
	l.carried.Add(int64(bytes))
}

// to returns an enode URL that leads to the same node, over the link.
func (l *slowLink) to(t testing.TB, url string) string {
	key, endpoint, _ := strings.Cut(url, "@")
	listener, err := gonet.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go l.join(near, endpoint)
		}
	}()
	return key + "@" + listener.Addr().String()
}

func (l *slowLink) join(near gonet.Conn, endpoint string) {
	defer near.Close()
	far, err := gonet.Dial("tcp", endpoint)
	if err != nil {
		return
	}
	defer far.Close()
	go io.Copy(far, near)
	for packet := make([]byte, 1400); err == nil; {
		var n int
		if n, err = far.Read(packet); err == nil {
			l.carry(n)
			_, err = near.Write(packet[:n])
		}
	}
}

// catchUpSlowly returns the bytes of the blocks' transactions, those that the link carried, and how long it took.
func catchUpSlowly(t testing.TB, blocks int) (needed, carried float64, took time.Duration) {
	net, home, link := New(t, 4, 1, 1).Start(0, 1, 2, 3), Home(0), new(slowLink)
	for range blocks {
		tx := bulky(home)
		needed += float64(tx.Size())
		net.Mine(0, tx)
	}
	var urls []string
	for _, n := range net.Nodes[:4] {
		urls = append(urls, link.to(t, n.URL()))
	}
	started := time.Now()
	net.StartDialling(4, urls)
	Eventually(t, "it has caught up", func() bool { return net.Nodes[4].Chain.Head().Number >= uint64(blocks) })
	return needed, float64(link.carried.Load()), time.Since(started)
}

// One reply takes longer here than any of the node's timeouts.
func TestCatchUpOnASlowLinkFetchesNoBlockTwice(t *testing.T) {
	t.Parallel()
	if needed, carried, _ := catchUpSlowly(t, 12); carried < needed || carried > needed*1.15 {
		t.Errorf("%.0f bytes came for %.0f", carried, needed)
	}
}

func BenchmarkCatchUpOnASlowLink(b *testing.B) {
	for b.Loop() {
		needed, carried, took := catchUpSlowly(b, 60)
		b.ReportMetric(100*needed/slowBytesPerSecond/took.Seconds(), "%-of-link")
		b.ReportMetric(carried/needed, "fetched/needed")
	}
}

func TestCertificatesGoDownATreeInAsManyMessages(t *testing.T) {
	const n = 7
	net, home := New(t, n, 0, patient).Start(0, 1, 2, 3, 4, 5, 6), Home(0)
	mineBlocks(net, 0, home, 1) // new links resend
	var before [n]uint64
	for i, node := range net.Nodes {
		before[i] = node.ConsensusMessages()
	}
	mineBlocks(net, 0, home, 1)
	var total uint64
	for i, node := range net.Nodes {
		sent := node.ConsensusMessages() - before[i]
		if total += sent; sent > 7 { // a leader without a tree sends 18
			t.Errorf("node %d sent %d messages", i, sent)
		}
	}
	if total > 5*(n-1) {
		t.Errorf("%d messages in all", total)
	}
}

func TestBlocksPassThroughTheTreeWhileTheSetChanges(t *testing.T) {
	net, home := New(t, 7, 0, patient).Start(0, 1, 2, 3, 4, 5, 6), Home(0)
	ballot := rules.Ballot{Candidate: common.Address{1}, Add: true}
	for _, n := range net.Nodes[:4] {
		Must(t, n.Propose(ballot))
	}
	for range 10 {
		tx := bulky(home)
		head := net.Nodes[0].Chain.Head()
		for _, n := range net.Nodes {
			// With only the leader holding it, branches and leaves must ask for it.
			if n.Address() == head.Membership.Validators.Leader(head.Number+1, 0) && head.Membership.Holds(ballot) {
				Must(t, n.Pool.Add(tx, false))
				net.Await(tx)
				tx = bulky(home)
			}
		}
		net.Mine(6, tx)
	}
	if !net.Nodes[0].Chain.Head().Membership.Holds(ballot) {
		t.Error("the set has not changed")
	}
}

func TestALeaderBypassesBranchesThatPassNothingOn(t *testing.T) {
	t.Parallel()
	net := New(t, 7, 0, 3)
	for _, config := range net.Configs {
		Must(t, node.Vouch(config.Datadir, crypto.PubkeyToAddress(config.Key.PublicKey)))
	}
	net.Start(1) // the leader of block 1, and the only node that the others are linked to
	for _, i := range []int{0, 2, 3, 4, 5, 6} {
		net.StartLinked(i, 1)
	}
	Eventually(t, "it has heard that all vote", func() bool { return net.Nodes[1].PresentValidators() == 7 })
	time.Sleep(100 * time.Millisecond) // new links resend
	net.Mine(1, Home(0).Next(Recorder, Word(1)))
	if got := round(t, net, 1, 1); got != 0 {
		t.Errorf("block 1 took round %d", got)
	}
}
