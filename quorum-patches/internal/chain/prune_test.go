package chain_test

import (
	"errors"
	"math/big"
	"reflect"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/store"
	. "wattmesh/node/internal/testnet"
)

type anyLog struct{}

func (anyLog) MayBeIn(types.Bloom) bool { return true }
func (anyLog) Matches(*types.Log) bool  { return true }

func allLogs(t *testing.T, c *chain.Chain) (all []*types.Log) {
	for number, err := range c.BlocksWithLogs(t.Context(), 0, c.Head().Number, anyLog{}) {
		Must(t, err)
		logs, err := c.Logs(number)
		Must(t, err)
		all = append(all, logs...)
	}
	for i, log := range all { // no data is nil or empty, depending on where it comes from
		copied := *log
		copied.Data, all[i] = append([]byte{}, log.Data...), &copied
	}
	return all
}

func TestPruningKeepsLogsAndRecentStateAndSaysWhatIsGone(t *testing.T) {
	const blocks, floor = 600, 300
	datadir, home := Init(t, GenesisJSON(1, Builder)), Home(0)
	c, err := chain.Open(datadir)
	Must(t, err)
	var silent []common.Hash
	for number := range int64(blocks) {
		txs := signed.Txs{home.Next(Registry, Word(number+1))}
		if number%7 == 0 {
			txs = append(txs, home.Next(Recorder, Word(1)), home.Next(Recorder, Word(2)))
		}
		Append(t, c, txs...)
		silent = append(silent, txs[0].Hash())
	}
	logs, entries := allLogs(t, c), c.Entries()
	whole, err := c.Summarise(t.Context(), 400)
	Must(t, err)
	Must(t, c.Prune(t.Context(), 100))
	Must(t, c.Prune(t.Context(), floor))
	Must(t, c.Close())
	c, err = chain.Open(datadir)
	Must(t, err)
	defer c.Close()

	if got := allLogs(t, c); len(got) != 172 || !reflect.DeepEqual(got, logs) {
		t.Errorf("%d logs, which differ from the %d before", len(got), len(logs))
	}
	if pruned, err := c.Summarise(t.Context(), 400); err != nil || pruned != whole {
		t.Errorf("the snapshot has changed from %v to %v (%v)", whole, pruned, err)
	}
	if left := c.Entries(); left > entries*7/10 {
		t.Errorf("%d of %d entries are left", left, entries)
	}
	for number := range uint64(blocks) {
		header, gone := &types.Header{Number: new(big.Int).SetUint64(number)}, number < floor
		state, stateErr := c.State(header)
		_, recordErr := c.Record(number)
		_, found, _ := c.Place(silent[max(number, 1)-1])
		if errors.As(stateErr, new(store.PrunedError)) != gone || errors.As(recordErr, new(store.PrunedError)) != (gone && number > 0) || found == gone {
			t.Fatalf("block %d: %v, %v, %v", number, stateErr, recordErr, found)
		} else if !gone && state.GetState(Registry, common.Hash{}) != common.Hash(Word(int64(number))) {
			t.Fatalf("the state after block %d has changed", number)
		}
	}

	header, err := c.Header(floor)
	Must(t, err)
	s, err := c.Simulate(header)
	Must(t, err)
	defer s.Close()
	zero, oldestHash := new(uint256.Int), common.FromHex("610100430340"+"5f5260205ff3")
	result, err := s.Run(t.Context(), core.Message{Data: oldestHash, GasLimit: 1e6, Value: zero, GasPrice: zero, GasFeeCap: zero, GasTipCap: zero})
	if err != nil || common.Hash(result.Return()) == (common.Hash{}) {
		t.Errorf("BLOCKHASH at the floor gave %+v, %v", result, err)
	}
	if Must(t, c.Prune(t.Context(), blocks)); c.Floor() != blocks-chain.KeptBlocks {
		t.Errorf("the floor rose to %d", c.Floor())
	}
}
