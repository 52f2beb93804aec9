package mesh

import (
	"crypto/rand"
	"fmt"
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/golang/snappy"
)

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// visit links a new stranger, which runs no loops and keeps only its socket once the test lets go of the Peer.
func visit(t *testing.T, server *Mesh, use func(*Peer)) {
	key, _ := crypto.GenerateKey()
	client := &Mesh{config: Config{Key: key, Datadir: t.TempDir()}, budget: newBudget()}
	target, _ := parseURL(server.URL())
	socket, err := net.Dial("tcp", target.endpoint)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	peer, err := client.handshake(t.Context(), socket, target.key)
	if err != nil {
		t.Fatal(err)
	}
	use(peer)
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestManyPeersWithLargeMessagesShareOneBudget(t *testing.T) {
	const strangers = 40
	large := make([]byte, MaxMessageBytes)
	rand.Read(large)
	for name, c := range map[string]struct {
		visitor func(*Peer)
		answer  int
	}{
		"the largest message": {func(p *Peer) { p.conn.Write(1, snappy.Encode(nil, large)) }, 0},
		"a larger frame":      {func(p *Peer) { p.conn.Write(1, make([]byte, 15<<20)) }, 0},
		"replies left unread": {func(p *Peer) { p.conn.Write(1, snappy.Encode(nil, nil)) }, 7},
	} {
		t.Run(name, func(t *testing.T) {
			server, friend := newMesh(t), newMesh(t)
			server.write(t, staticFile, fmt.Sprintf(`["%s"]`, friend.URL()))
			var handled atomic.Int64
			friend.start(t, func(p *Peer) error { <-p.Closed(); return nil })
			server.start(t, func(p *Peer) (err error) {
				if p.Address != friend.self {
					_, _, err = p.Read()
					p.doneReading()
					for range c.answer {
						p.Send(1, append([]byte(nil), large[:1<<20]...))
					}
					handled.Add(1)
				}
				if err == nil {
					<-p.Closed()
				}
				return err
			})
			await(t, "the listed node is linked", func() bool { return server.peer(friend.self) != nil })
			listed, before := server.peer(friend.self), liveBytes()
			listed.budget.charge(listed, 2*MaxMessageBytes) // more than any stranger
			for range strangers {
				visit(t, server, c.visitor)
			}
			await(t, "all are handled", func() bool { return handled.Load() == strangers })
			await(t, "the memory is back within the budget", func() bool { return liveBytes()-before < heldBytes+openBytes })
			if server.peer(friend.self) != listed {
				t.Error("the listed node was dropped")
			}
		})
	}
}
