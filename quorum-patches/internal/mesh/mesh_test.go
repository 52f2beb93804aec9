package mesh

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
)

func newMesh(t *testing.T) *Mesh {
	key, _ := crypto.GenerateKey()
	m, err := Listen(Config{Key: key, Datadir: t.TempDir(), Listen: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { m.listener.Close() })
	return m
}

func (m *Mesh) write(t *testing.T, name, text string) {
	if err := os.WriteFile(filepath.Join(m.config.Datadir, name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func (m *Mesh) start(t *testing.T, handler Handler) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() { m.Run(ctx, handler); close(done) }()
	t.Cleanup(func() { cancel(); <-done })
}

func readAll(p *Peer) error {
	for {
		if _, _, err := p.Read(); err != nil {
			return err
		}
	}
}

// reaches reports whether the handshake from one mesh to another succeeds.
func reaches(from, to *Mesh) bool {
	reached := errors.New("reached")
	from.handler = func(p *Peer) error { p.Close(); return reached }
	target, _ := parseURL(to.URL())
	return from.dial(context.Background(), target) == reached
}

func TestOnlyPermittedNodesOfTheSameNetworkConnect(t *testing.T) {
	server, client := newMesh(t), newMesh(t)
	server.config.Permissioned = true
	server.start(t, readAll)
	list := fmt.Sprintf(`["%s?discport=0"]`, client.URL())
	for _, c := range []struct {
		permitted, disallowed string
		network               byte
		want                  bool
	}{{"[]", "[]", 0, false}, {list, "[]", 0, true}, {list, list, 0, false}, {list, "[", 0, false}, {list, "[]", 1, false}} {
		server.write(t, permittedFile, c.permitted)
		server.write(t, disallowedFile, c.disallowed)
		if client.config.Network[0] = c.network; reaches(client, server) != c.want {
			t.Errorf("%+v", c)
		}
	}
}

func TestAnOversizedMessageEndsTheConnectionAndTheDiallerReturns(t *testing.T) {
	server, client := newMesh(t), newMesh(t)
	client.write(t, staticFile, fmt.Sprintf(`["%s", "%s"]`, server.URL(), client.URL()))
	ended := make(chan error, 2)
	server.start(t, func(p *Peer) error {
		select {
		case ended <- readAll(p):
		default:
		}
		return nil
	})
	client.start(t, func(p *Peer) error { p.Send(1, make([]byte, MaxMessageBytes+1)); return readAll(p) })
	for range 2 {
		select {
		case err := <-ended:
			if !strings.Contains(err.Error(), "limit") {
				t.Fatal(err)
			}
		case <-time.After(time.Minute):
			t.Fatal("no connection")
		}
	}
}

func TestQueuesAreBounded(t *testing.T) {
	for size, want := range map[int]int{1: laneMessages, 1 << 20: laneBytes >> 20} {
		l, taken := lane{packets: make(chan *packet, laneMessages)}, 0
		for payload := make([]byte, size); taken <= want && l.push(packet{1, payload}); {
			taken++
		}
		if taken != want {
			t.Errorf("took %d messages of %d bytes, want %d", taken, size, want)
		}
	}
}

func TestABadListNamesTheEntry(t *testing.T) {
	m := newMesh(t)
	for _, entry := range []string{"", "127.0.0.1:1", "enode://abc@127.0.0.1:1", "enode://127.0.0.1:1", strings.Split(m.URL(), "@")[0] + "@localhost"} {
		m.write(t, staticFile, fmt.Sprintf(`["%s", "%s"]`, m.URL(), entry))
		if err := m.config.checkLists(); err == nil || !strings.Contains(err.Error(), "static-nodes.json, entry 2") {
			t.Errorf("%q: %v", entry, err)
		}
	}
}

func TestAPeerTakenOffTheListIsDroppedButADamagedListDropsNobody(t *testing.T) {
	server, client := newMesh(t), newMesh(t)
	server.config.Permissioned = true
	server.write(t, permittedFile, fmt.Sprintf(`["%s"]`, client.URL()))
	client.write(t, staticFile, fmt.Sprintf(`["%s"]`, server.URL()))
	peers := make(chan *Peer, 64)
	// Neither end reads, so silence cannot be what ends the link.
	server.start(t, func(p *Peer) error { peers <- p; <-p.Closed(); return nil })
	client.start(t, func(p *Peer) error { <-p.Closed(); return nil })
	peer := <-peers
	server.write(t, permittedFile, "[")
	select {
	case <-peer.Closed():
		t.Fatal("a damaged list ended the link")
	case <-time.After(listInterval * 3 / 2):
	}
	server.write(t, permittedFile, "[]")
	select {
	case <-peer.Closed():
	case <-time.After(time.Minute):
		t.Fatal("the peer is still connected")
	}
}

func TestMaxPeersSparesTheStaticOnes(t *testing.T) {
	server, client := newMesh(t), newMesh(t)
	server.config.Strangers = new(uint)
	if _, err := server.admit(&Peer{Address: client.self}); err == nil {
		t.Error("a stranger was admitted")
	}
	server.write(t, staticFile, fmt.Sprintf(`["%s"]`, client.URL()))
	if _, err := server.admit(&Peer{Address: client.self}); err != nil {
		t.Error(err)
	}
}
