package chain_test

import (
	"errors"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

func creation(a *Account, gas uint64, code string) *signed.Tx {
	a.Nonce++
	return a.Sign(&types.LegacyTx{Nonce: a.Nonce - 1, Gas: gas, Data: common.FromHex(code)})
}

// repeated is code that runs a body count times, with the number of runs left on the stack.
func repeated(count int, body string) string {
	return fmt.Sprintf("62%06x5b%s600190038060045700", count, body)
}

// installed is creation code that leaves a contract with that code, after running setup.
func installed(setup, code string) string {
	return fmt.Sprintf("%s60%02x8060%02x5f395ff3%s", setup, len(code)/2, len(setup)/2+9, code)
}

// hogs never stop taking memory. Each is creation code.
var hogs = map[string]string{
	"logs":              "5b5f5f60205fa25f56",
	"long logs":         "5b620100005fa05f56",
	"slots read":        "5b5a54505f56",
	"slots written":     "5b5a80555f56",
	"one slot":          "5b5a5f555f56",
	"transient slots":   "5b5a805d5f56",
	"accounts":          "5b5a31505f56",
	"calls":             "5b5f5f5f5f5f335af1505f56",
	"contracts":         "5b5f5f5ff0505f56",
	"memory":            "5f6301e0000052",
	"memory for a call": "5f5f6301e000005f335afa",
	"nested memory":     "5f6210000052385f5f39385f5ff0",
}

func TestWhatNeverStopsTakingMemoryIsLeftOutAndRefused(t *testing.T) {
	c, _ := chainWithOsakaAt(t, 0)
	i := 0
	for name, code := range hogs {
		i++
		before, hog, after := Home(0).Sign(&types.LegacyTx{Nonce: uint64(i - 1), To: &Builder, Gas: 21000}), creation(Home(i), 1_900_000_000, code), Home(99).Next(Builder, nil)
		// Behind another transaction it only ends the block, which voters accept.
		built, invalid, err := c.Build(Builder, time.Now(), nil, signed.Txs{before, hog, after})
		Must(t, err)
		if len(built.Receipts) != 1 || len(invalid) != 0 {
			t.Fatalf("%s: %d transactions in the block, %d invalid", name, len(built.Receipts), len(invalid))
		}
		if _, err := c.Vet(built.Block); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		Append(t, c, before)
		if built, invalid, err = c.Build(Builder, time.Now(), nil, signed.Txs{hog}); err != nil || len(built.Receipts) != 0 || len(invalid) != 1 {
			t.Fatalf("%s, alone: %d invalid, %v", name, len(invalid), err)
		}
		if err := c.CheckWeight(hog, false); !errors.Is(err, chain.ErrTooHeavy) {
			t.Errorf("%s, offered again: %v", name, err)
		}
	}
}

func TestAPowerWithAHugeExponentIsRefusedBeforeItIsPadded(t *testing.T) {
	const modexp = "60015f52" + "630a000000602052" + "6001604052" + "5f5f60605f60055afa"
	if err := NewChain(t).CheckWeight(creation(Home(0), 500_000_000, modexp), true); !errors.Is(err, chain.ErrTooHeavy) {
		t.Errorf("got %v", err)
	}
}

func TestDestroyingAContractWeighsItsSlots(t *testing.T) {
	c, home := NewChain(t), Home(0)
	// With input, it fills 16,000 slots from that number on; without, it destroys itself.
	const filler = "36600657" + "33ff" + "5b613e80" + "5b805f35018055" + "6001900380600a5700"
	contract := Append(t, c, creation(home, 1e6, installed("", filler))).Receipts[0].ContractAddress
	Append(t, c, home.Next(contract, Word(0)))
	Append(t, c, home.Next(contract, Word(1<<20)))
	if _, invalid, err := c.Build(Builder, time.Now(), nil, signed.Txs{home.Next(contract, nil)}); err != nil || len(invalid) != 1 {
		t.Errorf("%d invalid, %v", len(invalid), err)
	}
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// A pairwise submission of 128 KiB writes 16,384 slots, and settling ten such homes reads ten times as many.
func TestTheMarketsLargestTransactionsFitAndWeighWhatTheyHold(t *testing.T) {
	for name, code := range map[string]string{
		"submission": repeated(16384, "808055"),
		"settlement": repeated(163840, "805450"),
		"250 bills":  repeated(250*8, "808055"+"80808060605fa3"),
	} {
		c, tx := NewChain(t), creation(Home(0), 400_000_000, code)
		Must(t, c.CheckWeight(tx, true))
		before := liveHeap()
		built, _, err := c.Build(Builder, time.Now(), nil, signed.Txs{tx})
		Must(t, err)
		if held := liveHeap() - before; len(built.Receipts) != 1 || built.Receipts[0].Status != 1 || held > chain.MaxWeight {
			t.Errorf("%s: %d receipts, holding %d bytes", name, len(built.Receipts), held)
		}
	}
}

// The release had no limit, so its chains may hold such blocks, and its validators may still make them.
func TestAHeavyBlockGetsNoVoteButRunsOnceCertified(t *testing.T) {
	c := NewChain(t)
	block, err := c.BuildUnweighed(Builder, creation(Home(0), 400_000_000, repeated(10_000, "5f5fa0")))
	Must(t, err)
	if _, err := c.Vet(block); !errors.Is(err, chain.ErrTooHeavy) {
		t.Errorf("vetting gave %v", err)
	}
	if executed, err := c.Execute(block); err != nil || len(executed.Receipts[0].Logs) != 10_000 {
		t.Errorf("running gave %v", err)
	}
}
