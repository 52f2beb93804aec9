package mesh

import (
	"bytes"
	"crypto/ecdsa"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p/rlpx"
	"golang.org/x/text/encoding/unicode"
)

func keyNamed(name string) *ecdsa.PrivateKey {
	return crypto.ToECDSAUnsafe(crypto.Keccak256([]byte(name)))
}

func FuzzPeerList(f *testing.F) {
	key := &keyNamed("peer").PublicKey
	list := fmt.Sprintf("[%q,\n%q]", URL(key, "127.0.0.1:30303?discport=0"), URL(key, "[::1]:1"))
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(list)
	for _, seed := range []string{list, "\ufeff" + list, wide, "[]", "null", `["enode://@:"]`, `{"a": 1}`} {
		f.Add([]byte(seed))
	}
	datadir := f.TempDir()
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(filepath.Join(datadir, staticFile), data, 0o600); err != nil {
			t.Fatal(err)
		}
		nodes, err := readList(datadir, staticFile)
		if err != nil && (nodes != nil || !strings.Contains(err.Error(), staticFile)) {
			t.Fatalf("%d nodes, and an error that should name the file: %v", len(nodes), err)
		}
		for _, node := range nodes {
			// In a URL, the % before an IPv6 zone is escaped.
			again, err := parseURL(URL(node.key, strings.ReplaceAll(node.endpoint, "%", "%25")))
			if err != nil || again.address != node.address || again.endpoint != node.endpoint {
				t.Fatalf("%+v came back as %+v (%v)", node, again, err)
			}
		}
	})
}

// greet runs a mesh's side of a handshake, and gives the other end of an in-memory pipe to visitor.
func greet(t *testing.T, m *Mesh, visitor func(net.Conn)) (*Peer, error) {
	near, far := net.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer far.Close()
		visitor(far)
	}()
	t.Cleanup(func() { near.Close(); <-done })
	return m.handshake(t.Context(), near, nil)
}

func unconnectedMesh(f *testing.F) *Mesh {
	key := keyNamed("server")
	return &Mesh{config: Config{Key: key, Datadir: f.TempDir(), Network: common.Hash{1}}, budget: newBudget(), self: crypto.PubkeyToAddress(key.PublicKey)}
}

// recording keeps what a dialler says, and never answers.
type recording struct {
	net.Conn
	said []byte
}

func (r *recording) Read([]byte) (int, error) { return 0, io.EOF }
func (r *recording) Write(b []byte) (int, error) {
	r.said = append(r.said, b...)
	return len(b), nil
}

func FuzzHandshakeBytes(f *testing.F) {
	m, opening := unconnectedMesh(f), new(recording)
	if _, err := rlpx.NewConn(opening, &m.config.Key.PublicKey).Handshake(keyNamed("visitor")); err != io.EOF {
		f.Fatal(err)
	}
	f.Add(append(opening.said, make([]byte, 96)...))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		peer, err := greet(t, m, func(socket net.Conn) {
			go io.Copy(io.Discard, socket)
			socket.Write(data)
		})
		if err == nil {
			t.Fatalf("admitted %s, who only replayed bytes", peer.Address)
		}
	})
}

// The visitor has a key, and sends its frame uncompressed, so that the fuzzer writes the Snappy stream.
func FuzzHelloAndFrame(f *testing.F) {
	m := unconnectedMesh(f)
	network := m.config.Network[:]
	f.Add(uint64(0), network, uint64(2), []byte("\x02\x04hi"))
	f.Add(uint64(0), network, uint64(1<<63), []byte("\xff\xff\xff\xff\x0f"))
	f.Add(uint64(0), network, uint64(2), append([]byte("\x81\x80\x80\x02\x00a"), bytes.Repeat([]byte("\xfe\x01\x00"), 1<<16)...))
	f.Add(uint64(1), network, uint64(2), []byte{})
	f.Add(uint64(0), network[1:], uint64(2), []byte{})
	f.Fuzz(func(t *testing.T, firstCode uint64, hello []byte, code uint64, frame []byte) {
		peer, err := greet(t, m, func(socket net.Conn) {
			conn := rlpx.NewConn(socket, &m.config.Key.PublicKey)
			if _, err := conn.Handshake(keyNamed("visitor")); err == nil {
				conn.Read()
				conn.Write(firstCode, hello)
				conn.Write(code, frame)
			}
		})
		if proper := firstCode == 0 && bytes.Equal(hello, network); proper != (err == nil) {
			t.Fatalf("hello %d %x: %v", firstCode, hello, err)
		} else if proper {
			if got, payload, err := peer.Read(); err == nil && (got != code || len(payload) > MaxMessageBytes) {
				t.Fatalf("code %d came as %d, with %d bytes", code, got, len(payload))
			}
		}
	})
}
