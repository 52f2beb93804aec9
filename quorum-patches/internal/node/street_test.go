package node_test

import (
	"crypto/rand"
	"encoding/json"
	"os"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/holiman/uint256"

	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

const clearingsPerDay, slotsPerDay, daySeconds = 288, 96, 86400

type contract struct {
	ABI      abi.ABI
	Bytecode string
	address  common.Address
}

// street signs what a community sends to the real contracts of its live market.
type street struct {
	t                        testing.TB
	aggregator               *Account
	homes                    []*Account
	registry, vertical, live contract
	clearings                int // so far
}

func newStreet(t testing.TB, homes int) *street {
	s := &street{t: t, aggregator: Rich()}
	for i := range homes {
		s.homes = append(s.homes, Home(i))
	}
	return s
}

func (s *street) deploy(c *contract, name string, argument any) *signed.Tx {
	artifact, err := os.ReadFile("../../../agents/wattmesh_core/chain/artifacts/" + name + ".json")
	Must(s.t, err)
	Must(s.t, json.Unmarshal(artifact, c))
	packed, err := c.ABI.Pack("", argument)
	Must(s.t, err)
	from := s.aggregator
	c.address = crypto.CreateAddress(from.Address, from.Nonce)
	from.Nonce++
	return from.Sign(&types.LegacyTx{Nonce: from.Nonce - 1, Gas: 1e8, Data: append(common.FromHex(c.Bytecode), packed...)})
}

func (s *street) call(from *Account, c *contract, function string, arguments ...any) *signed.Tx {
	data, err := c.ABI.Pack(function, arguments...)
	if err != nil {
		panic(err) // a benchmark signs outside its own goroutine
	}
	return from.Next(c.address, data)
}

func randomWord() (word [32]byte) {
	rand.Read(word[:])
	return word
}

// founding returns what the aggregator sends, and then what the homes do.
func (s *street) founding() (deployment, joins signed.Txs) {
	var members []common.Address
	deployment = signed.Txs{s.deploy(&s.registry, "MemberRegistry", randomWord())}
	deployment = append(deployment, s.deploy(&s.vertical, "VerticalMarket", s.registry.address), s.deploy(&s.live, "LiveMarket", s.registry.address))
	for _, home := range s.homes {
		members, joins = append(members, home.Address), append(joins, s.call(home, &s.live, "join", randomWord()))
	}
	parts := struct{ Token, Ledger, Vertical, Market common.Address }{Vertical: s.vertical.address}
	return append(deployment, s.call(s.aggregator, &s.registry, "link", parts), s.call(s.aggregator, &s.registry, "admit", members)), joins
}

func (s *street) day() uint32 { return uint32(1 + s.clearings/clearingsPerDay) }

// opening publishes the tariff and the terms of the next clearing's day.
func (s *street) opening() signed.Txs {
	prices := func(price int64) []int64 { return slices.Repeat([]int64{price}, slotsPerDay) }
	tariff := struct {
		Start                                           uint64
		Timezone                                        string
		SlotMinutes                                     uint8
		EnergyPrice, FeedInPrice, EventPrice, PeerPrice []int64
		PeakPrice                                       int64
		Vertical, ScheduledRule                         bool
		EventSlots                                      []bool
	}{uint64(s.day()) * daySeconds, "UTC", 15, prices(3e8), prices(1e8), prices(0), nil, 0, true, false, make([]bool, slotsPerDay)}
	terms := struct {
		WaitSeconds              uint32
		SimulatedClock           bool
		Fee                      int64
		ImportWatts, ExportWatts []uint32
	}{WaitSeconds: 30, SimulatedClock: true}
	return signed.Txs{s.call(s.aggregator, &s.vertical, "publish", s.day(), tariff), s.call(s.aggregator, &s.live, "open", s.day(), terms)}
}

// bids has every home's for the next clearing. They are masks that cancel.
func (s *street) bids() (txs signed.Txs) {
	start := uint256.NewInt(uint64(daySeconds + s.clearings*(daySeconds/clearingsPerDay))).ToBig()
	var sums, words [2]uint256.Int
	for i, home := range s.homes {
		for k := range words {
			if mask := randomWord(); i < len(s.homes)-1 {
				sums[k].Add(&sums[k], words[k].SetBytes(mask[:]))
			} else {
				words[k].Neg(&sums[k])
			}
		}
		txs = append(txs, s.call(home, &s.live, "bid", uint32(2+s.clearings), s.day(), start, randomWord(), words[0].ToBig(), words[1].ToBig()))
	}
	s.clearings++
	return txs
}

// cleared reports whether a transaction published a price.
func (s *street) cleared(receipt *types.Receipt) bool {
	return slices.ContainsFunc(receipt.Logs, func(log *types.Log) bool { return log.Topics[0] == s.live.ABI.Events["Cleared"].ID })
}
