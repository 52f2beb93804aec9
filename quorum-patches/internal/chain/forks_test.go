package chain_test

import (
	"errors"
	"math/big"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/pool"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

// newOpcodes uses MCOPY, TLOAD, BLOBHASH, BLOBBASEFEE and CLZ.
const newOpcodes = "60205f5f5e" + "5f5c" + "5f49" + "4a" + "1e"

func chainWithOsakaAt(t *testing.T, block uint64) (*chain.Chain, string) {
	datadir := Init(t, WithOsakaAt(GenesisJSON(1, Builder), block))
	c, err := chain.Open(datadir)
	Must(t, err)
	t.Cleanup(func() { c.Close() })
	return c, datadir
}

func TestNodesWithAndWithoutAScheduleAgreeUpToItsBlock(t *testing.T) {
	scheduled, _ := chainWithOsakaAt(t, 4)
	old, home, rich := NewChain(t), Home(0), Rich()
	for number, tx := range []*signed.Tx{
		creation(home, 1e8, newOpcodes),
		home.Next(Recorder, nil), // self-destructs, which the newer rules would not let it
		rich.Sign(&types.LegacyTx{To: &Builder, Gas: 30000, GasPrice: big.NewInt(2), Data: Word(1)}),
		creation(home, 1e8, newOpcodes),
	} {
		record := Append(t, scheduled, tx)
		executed, err := old.Execute(record.Block)
		if works := record.Receipts[0].Status == 1; works != (number > 0) {
			t.Errorf("block %d: the transaction works: %v", number+1, works)
		}
		if number < 3 {
			Must(t, err)
			Must(t, old.Commit(executed, &ibft.Certificate{}))
		} else if !errors.Is(err, chain.ErrBlock) {
			t.Errorf("the old rules took block 4: %v", err)
		}
	}
}

func TestAScheduleCanChangeOnlyWhileItLiesAhead(t *testing.T) {
	plain := GenesisJSON(1, Builder)
	datadir, home := Init(t, plain), Home(0)
	grow := func() {
		c, err := chain.Open(datadir)
		Must(t, err)
		Append(t, c, home.Next(Builder, nil))
		Must(t, c.Close())
	}
	try := func(file []byte, allowed bool) {
		t.Helper()
		genesis, err := chain.ParseGenesis(file)
		Must(t, err)
		if err := chain.Init(datadir, genesis); allowed && err != nil || !allowed && !errors.Is(err, chain.ErrSchedule) {
			t.Errorf("got %v", err)
		}
	}
	grow()
	try(WithOsakaAt(plain, 1), false)
	try(WithOsakaAt(plain, 9), true)
	try(plain, true)
	try(WithOsakaAt(plain, 2), true)
	grow()
	try(WithOsakaAt(plain, 2), true)
	try(WithOsakaAt(plain, 9), false)
	try(plain, false)
}

func TestUnderTheNewerRulesAPriceCostsNothing(t *testing.T) {
	c, datadir := chainWithOsakaAt(t, 0)
	tx := Home(0).Sign(&types.DynamicFeeTx{To: &Builder, Gas: 21000, GasFeeCap: big.NewInt(1), GasTipCap: big.NewInt(1)})
	Must(t, pool.New(c, pool.DefaultLimits).Add(tx, true))
	Append(t, c, tx)
	Must(t, c.Close())
	c, err := chain.Open(datadir)
	Must(t, err)
	defer c.Close()
	if record, err := c.Record(1); err != nil || record.Receipts[0].EffectiveGasPrice.Sign() != 0 {
		t.Errorf("%+v, %v", record, err)
	}
}

func TestAProofAboutABlobFails(t *testing.T) {
	c, _ := chainWithOsakaAt(t, 0)
	// The proof that the zero polynomial is 0 at 0, which Ethereum accepts. The code stops only if the call fails.
	const proof = "7f010657f37554c781402a22917dee2f75def7ab966d7b770905398eba3c4440145f52" + "60c0606053" + "60c0609053"
	if record := Append(t, c, creation(Home(0), 1e6, proof+"5f5f60c05f600a620186a0fa"+"603d57"+"00"+"5bfe")); record.Receipts[0].Status != 1 {
		t.Error("the proof was accepted")
	}
}
