package node_test

import (
	"crypto/rand"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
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
	streetDays  = flag.Int("days", 4, "days for BenchmarkStreet to simulate")
	retainDays  = flag.Int("retain", 2, "its retention in days; 0 keeps all")
	txsPerBlock = flag.Int("perblock", 1, "its transactions in a block")
)

const (
	streetHomes, clearingsPerDay = 50, 288
	// standIn costs a disk what the live market does. It rewrites three shared slots and two of
	// the sender's, and makes three logs if the length of its input is odd.
	standIn = "5f355f55" + "602035600155" + "604035600255" + "6060353355" + "608035331955" + "36600116602357" + "00" +
		"5b5f355f52" + "600160405fa1" + "6001600260a05fa2" + "600160405fa1"
)

// street writes the chain of one of four validators, without a network.
type street struct {
	*testing.B
	net    *Network
	chain  *chain.Chain
	market common.Address
	now    time.Time
	votes  bool // are saved as a validator saves them
}

func newStreet(b *testing.B, days int) *street {
	s := &street{B: b, net: New(b, 4, 1, 1), now: time.Now().AddDate(0, 0, -days)}
	var err error
	s.chain, err = chain.Open(s.net.Configs[0].Datadir)
	Must(b, err)
	deploy := fmt.Sprintf("60%02x8060095f395ff3%s", len(standIn)/2, standIn)
	s.market = s.commit(Rich().Sign(&types.LegacyTx{Gas: 1e6, Data: common.FromHex(deploy)})).Receipts[0].ContractAddress
	return s
}

func (s *street) bid(home *Account, clears bool) *signed.Tx {
	data := make([]byte, 204, 205)
	if rand.Read(data); clears {
		data = append(data, 1)
	}
	return home.Next(s.market, data)
}

// commit signs only the blocks without transactions, as random bytes take the same room.
func (s *street) commit(txs ...*signed.Tx) *chain.Record {
	built, _, err := s.chain.Build(s.chain.Head().Membership.Validators[0], s.now, nil, txs)
	Must(s, err)
	if built.Block.Txs.Len() != len(txs) || len(txs) > 0 && built.Receipts[0].Status != 1 {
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

func (s *street) prune(days int) {
	floor, err := s.chain.FirstSince(s.now.AddDate(0, 0, -days))
	Must(s, err)
	Must(s, s.chain.Prune(s.Context(), floor))
}

// tableMB is the size of the database's tables. Its log has a fixed size.
func (s *street) tableMB() (size float64) {
	filepath.WalkDir(s.net.Configs[0].Datadir, func(path string, entry fs.DirEntry, _ error) error {
		if info, err := os.Stat(path); err == nil && filepath.Ext(path) == ".sst" {
			size += float64(info.Size()) / 1e6
		}
		return nil
	})
	return size
}

// writtenMB is what the process has had Linux write to a disk, in whole pages.
func writtenMB(b *testing.B) float64 {
	text, err := os.ReadFile("/proc/self/io")
	Must(b, err)
	var other, written float64
	_, err = fmt.Sscanf(string(text), "rchar: %f\nwchar: %f\nsyscr: %f\nsyscw: %f\nread_bytes: %f\nwrite_bytes: %f", &other, &other, &other, &other, &other, &written)
	Must(b, err)
	return written / 1e6
}

// BenchmarkStreet prints a validator's size and writes after each day of a live market.
func BenchmarkStreet(b *testing.B) {
	s, homes := newStreet(b, *streetDays), make([]*Account, streetHomes)
	defer s.chain.Close()
	for i := range homes {
		homes[i] = Home(i)
	}
	s.votes = true
	for day := 1; day <= *streetDays; day++ {
		before := writtenMB(b)
		for range clearingsPerDay {
			s.now = s.now.Add(24 * time.Hour / clearingsPerDay)
			var txs signed.Txs
			for i, home := range homes {
				if txs = append(txs, s.bid(home, i == streetHomes-1)); len(txs) == *txsPerBlock || i == streetHomes-1 {
					s.commit(txs...)
					txs = nil
				}
			}
		}
		if *retainDays > 0 {
			s.prune(*retainDays)
		}
		fmt.Printf("day %d: tables %.1f MB, written %.0f MB\n", day, s.tableMB(), writtenMB(b)-before)
	}
}

// BenchmarkJoin times a new node's start on a chain with a year of clearings, which keeps 30 days.
// Of the bids it has only those with logs, and for the day-ahead market 20 slots for each home and day.
func BenchmarkJoin(b *testing.B) {
	const days = 365
	s, home := newStreet(b, days), Home(0)
	for day := range days {
		fill := fmt.Sprintf("62%06x5b808055600190038060045700", 20*streetHomes)
		s.commit(Home(1 + day).Sign(&types.LegacyTx{Gas: 1e8, Data: common.FromHex(fill)}))
		for range clearingsPerDay {
			s.now = s.now.Add(24 * time.Hour / clearingsPerDay)
			s.commit(s.bid(home, true))
		}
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
