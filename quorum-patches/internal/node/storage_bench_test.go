package node_test

import (
	"crypto/rand"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

var (
	streetDays = flag.Int("days", 4, "days for BenchmarkStreet to replay")
	retainDays = flag.Int("retain", 0, "its retention in days; 0 keeps all")
	bidBlocks  = flag.Int("blocks", 1, "its blocks for the bids of a clearing after the first")
)

const streetHomes = 50

// replay writes a street's chain as one of four validators does, on a fast clock and without a network.
type replay struct {
	*testing.B
	*street
	net   *Network
	chain *chain.Chain
	now   time.Time
	votes bool // are saved as a validator saves them
}

func newReplay(b *testing.B, homes, days int) *replay {
	s := &replay{B: b, street: newStreet(b, homes), net: New(b, 4, 1, 1), now: time.Now().AddDate(0, 0, -days)}
	var err error
	s.chain, err = chain.Open(s.net.Configs[0].Datadir)
	Must(b, err)
	deployment, joins := s.founding()
	s.commit(append(deployment, joins...)...)
	return s
}

// runDay clears every interval. The first bid has its own block, and the others share so many.
func (s *replay) runDay(blocks int) {
	s.commit(s.opening()...)
	signing := make(chan signed.Txs, 8)
	go func() {
		defer close(signing)
		for range clearingsPerDay {
			bids := s.bids()
			for _, bid := range bids {
				s.chain.Sender(bid) // as the pool does
			}
			signing <- bids
		}
	}()
	for bids := range signing {
		s.now = s.now.Add(24 * time.Hour / clearingsPerDay)
		last, rest := s.commit(bids[0]), bids[1:]
		for left := min(blocks, len(rest)); left > 0; left-- {
			last, rest = s.commit(rest[:len(rest)/left]...), rest[len(rest)/left:]
		}
		if !s.cleared(last.Receipts[len(last.Receipts)-1]) {
			s.Fatal("an interval did not clear")
		}
	}
}

// commit signs only the blocks without transactions, as random bytes take the same room.
func (s *replay) commit(txs ...*signed.Tx) *chain.Record {
	built, _, err := s.chain.Build(s.chain.Head().Membership.Validators[0], s.now, nil, txs)
	Must(s, err)
	if built.Block.Txs.Len() != len(txs) || slices.ContainsFunc(built.Receipts, func(r *types.Receipt) bool { return r.Status != 1 }) {
		s.Fatal("a transaction failed")
	}
	statement := ibft.Statement{Phase: ibft.Commit, Height: built.Block.Number(), Hash: built.Block.Hash()}
	certificate := &ibft.Certificate{Statement: statement, Signatures: make([]ibft.Signature, 3)}
	for i := range certificate.Signatures {
		if rand.Read(certificate.Signatures[i][:]); len(txs) == 0 {
			certificate.Signatures[i] = ibft.NewKeySigner(s.net.Configs[i].Key, ChainID, s.chain.Genesis).Sign(statement)
		}
	}
	if s.votes {
		Must(s, s.chain.SaveVotes(ibft.State{Voted: statement.Hash}))
		Must(s, s.chain.SaveVotes(ibft.State{Voted: statement.Hash, Lock: certificate, LockedBlock: built.Block}))
	}
	Must(s, s.chain.Commit(built, certificate))
	return built.Record
}

func (s *replay) prune(days int) {
	floor, err := s.chain.FirstSince(s.now.AddDate(0, 0, -days))
	Must(s, err)
	Must(s, s.chain.Prune(s.Context(), floor))
}

// tableMB is the size of the database's tables. Its log has a fixed size.
func (s *replay) tableMB() (size float64) {
	filepath.WalkDir(s.net.Configs[0].Datadir, func(path string, entry fs.DirEntry, _ error) error {
		if info, err := os.Stat(path); err == nil && filepath.Ext(path) == ".sst" {
			size += float64(info.Size()) / 1e6
		}
		return nil
	})
	return size
}

// writtenMB is what the process has handed to Linux, and what Linux counts for that in its cache's units.
func writtenMB(b *testing.B) (handed, counted float64) {
	text, err := os.ReadFile("/proc/self/io")
	Must(b, err)
	var other float64
	_, err = fmt.Sscanf(string(text), "rchar: %f\nwchar: %f\nsyscr: %f\nsyscw: %f\nread_bytes: %f\nwrite_bytes: %f", &other, &handed, &other, &other, &other, &counted)
	Must(b, err)
	return handed / 1e6, counted / 1e6
}

// BenchmarkStreet prints a validator's size and writes after each day of a live market.
func BenchmarkStreet(b *testing.B) {
	s := newReplay(b, streetHomes, *streetDays)
	defer s.chain.Close()
	s.votes = true
	for day := 1; day <= *streetDays; day++ {
		handedBefore, countedBefore := writtenMB(b)
		s.runDay(*bidBlocks)
		if *retainDays > 0 {
			s.prune(*retainDays)
		}
		handed, counted := writtenMB(b)
		fmt.Printf("day %d: tables %.1f MB, handed over %.0f MB, written %.0f MB\n", day, s.tableMB(), handed-handedBefore, counted-countedBefore)
	}
}

// BenchmarkJoin times a new node's start on a chain with a year of clearings, which keeps 30 days.
// Three homes make as many logs as any street. It adds for the day-ahead market 20 slots for each home and day.
func BenchmarkJoin(b *testing.B) {
	const days = 365
	s := newReplay(b, 3, days)
	for day := range days {
		fill := fmt.Sprintf("62%06x5b808055600190038060045700", 20*streetHomes)
		s.commit(Home(streetHomes + day).Sign(&types.LegacyTx{Gas: 1e8, Data: common.FromHex(fill)}))
		s.runDay(1)
	}
	s.commit()
	s.prune(30)
	summary, err := s.chain.Summarise(b.Context(), s.chain.Head().Number)
	Must(b, err)
	Must(b, s.chain.Close())
	s.net.Configs[1].Datadir = b.TempDir()
	Must(b, os.CopyFS(s.net.Configs[1].Datadir, os.DirFS(s.net.Configs[0].Datadir)))
	s.net.Start(0, 1)
	for b.Loop() {
		s.net.Configs[4].Datadir = Init(b, s.net.Genesis)
		join(b, s.net, 4, 0, 1)
	}
	b.ReportMetric(float64(summary.Bytes)/1e6, "snapshot-MB")
	s.net.Configs[0].Datadir = s.net.Configs[4].Datadir
	b.ReportMetric(s.tableMB(), "tables-MB")
}
