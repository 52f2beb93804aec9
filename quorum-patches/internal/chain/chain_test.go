package chain_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

// storeMany is a contract that writes the second word of its input to the slot named by the first.
var storeMany = common.FromHex("666020355f3555005f5260076019f3")

// judged returns a chain, and a way to append to it that go-ethereum's own blockchain must agree with.
func judged(t *testing.T, genesis []byte) (*chain.Chain, func(...*signed.Tx) *chain.Record) {
	c, err := chain.Open(Init(t, genesis))
	Must(t, err)
	t.Cleanup(func() { Must(t, c.Close()) })
	head := c.Head().Header
	var file struct{ Alloc types.GenesisAlloc }
	Must(t, json.Unmarshal(genesis, &file))
	judge, err := core.NewBlockChain(rawdb.NewMemoryDatabase(), &core.Genesis{
		Config: c.Config(), Alloc: file.Alloc, ExtraData: head.Extra, GasLimit: head.GasLimit,
		Difficulty: head.Difficulty, Mixhash: head.MixDigest, BaseFee: head.BaseFee,
	}, trusting{beacon.New(ethash.NewFaker())}, nil)
	Must(t, err)
	t.Cleanup(judge.Stop)
	return c, func(txs ...*signed.Tx) *chain.Record {
		record := Append(t, c, txs...)
		encoded, err := record.Block.Encoded()
		var block types.Block
		Must(t, errors.Join(err, rlp.DecodeBytes(encoded, &block)))
		_, err = judge.InsertChain(types.Blocks{&block})
		Must(t, err)
		sameReceipts(t, record.Receipts, judge.GetReceiptsByHash(block.Hash()))
		if record.Block.Size() != block.Size() {
			t.Fatalf("its size is %d, not %d", block.Size(), record.Block.Size())
		}
		return record
	}
}

func sameReceipts(t *testing.T, got, want types.Receipts) {
	t.Helper()
	text := func(receipt types.Receipt) string {
		receipt.Logs = append([]*types.Log{}, receipt.Logs...)
		encoded, err := json.Marshal(receipt)
		Must(t, err)
		return string(encoded)
	}
	for i := range max(len(got), len(want)) {
		if got, want := text(*got[i]), text(*want[i]); got != want {
			t.Fatalf("receipt %d is\n%s, want\n%s", i, got, want)
		}
	}
}

func TestPrecompilesAreWarmAndTheBuilderIsPaidAsInGoEthereum(t *testing.T) {
	emptyBuilder := bytes.Replace(GenesisJSON(1, Builder), []byte(`"alloc": {`), []byte(`"alloc": {"`+Builder.Hex()+`": {"balance": "0"},`), 1)
	c, check := judged(t, emptyBuilder)
	var balances []byte // of the precompiles and their neighbours, and of the builder
	for address := range byte(20) {
		balances = append(balances, 0x60, address, 0x31)
	}
	home, rich := Home(0), Rich()
	look := func() *signed.Tx {
		home.Nonce++
		return home.Sign(&types.LegacyTx{Nonce: home.Nonce - 1, Gas: 1e6, Data: append(balances, 0x41, 0x3f)})
	}
	check(look(), look())
	paid := check(look(), rich.Sign(&types.LegacyTx{To: &home.Address, Gas: 21000, GasPrice: big.NewInt(3)}), look(),
		rich.Sign(&types.DynamicFeeTx{Nonce: 1, To: &home.Address, Gas: 21000, GasTipCap: big.NewInt(2), GasFeeCap: big.NewInt(5)}))
	if builder, err := c.Account(Builder); err != nil || builder.Balance.Uint64() != (3+2)*21000 || paid.Receipts[2].Status != 1 {
		t.Fatalf("the builder has %v (%v)", builder, err)
	}
}

// The state tables are ours, so go-ethereum's own blockchain is the judge of the roots they give.
func TestRootsMatchGoEthereum(t *testing.T) {
	c, check := judged(t, GenesisJSON(1, Builder))
	home, rich := Home(0), Rich()
	contract := check(Home(1).Sign(&types.LegacyTx{Gas: 1e6, Data: storeMany})).Receipts[0].ContractAddress
	random := rand.New(rand.NewPCG(1, 1))
	for number := range uint64(30) {
		to := Home(random.IntN(9)).Address
		txs := signed.Txs{rich.Sign(&types.LegacyTx{Nonce: number, To: &to, Gas: 21000, Value: big.NewInt(7)})}
		for range 20 {
			txs = append(txs, home.Next(contract, append(Word(random.Int64N(40)), Word(random.Int64N(3))...)))
		}
		if txs = append(txs, home.Next(Recorder, Word(random.Int64N(3)))); number == 20 {
			txs = append(txs, home.Next(Recorder, nil))
		}
		check(txs...)
	}
	state, err := c.State(c.Head().Header)
	Must(t, err)
	if state.GetStorageRoot(contract) == types.EmptyRootHash || state.Exist(Recorder) {
		t.Fatal("the test did not write storage and self-destruct as it meant to")
	}
}

// trusting skips Ethereum's header rules, which demand a later second for each block.
type trusting struct{ *beacon.Beacon }

func (trusting) VerifyHeaders(_ consensus.ChainHeaderReader, headers []*types.Header) (chan<- struct{}, <-chan error) {
	results := make(chan error, len(headers))
	for range headers {
		results <- nil
	}
	return make(chan struct{}), results
}

func TestTheStateOfEveryBlockStaysReadable(t *testing.T) {
	c, home := NewChain(t), Home(0)
	early, err := c.State(c.Head().Header)
	Must(t, err)
	for value := range int64(5) {
		Append(t, c, home.Next(Recorder, Word(value+1)))
	}
	Append(t, c, home.Next(Recorder, nil))
	for number, want := range []int64{0, 1, 2, 3, 4, 5, 0} {
		header, err := c.Header(uint64(number))
		Must(t, err)
		state, err := c.State(header)
		Must(t, err)
		alive := number < 6
		if state.GetState(Recorder, common.Hash{}).Big().Int64() != want || state.GetNonce(home.Address) != uint64(number) ||
			(state.GetCodeSize(Recorder) > 0) != alive || (state.GetState(Recorder, common.Hash{31: 7}) != common.Hash{}) != alive {
			t.Errorf("wrong state at block %d", number)
		}
	}
	if early.Exist(home.Address) || !early.Exist(Recorder) {
		t.Error("a state opened at the head changed under its reader")
	}
}

func TestBuildPacksByGasUsedAndReportsWhatCannotRun(t *testing.T) {
	c, poor := NewChain(t), Home(-1)
	unpaid := poor.Sign(&types.LegacyTx{To: &Builder, Gas: 21000, Value: big.NewInt(1)})
	poor.Nonce++
	txs := signed.Txs{unpaid, poor.Next(Builder, nil)}
	for i := range 6 { // together they declare more than the block holds
		txs = append(txs, Home(i).Next(Builder, nil))
	}
	built, invalid, err := c.Build(Builder, time.Now(), nil, txs)
	Must(t, err)
	if len(built.Receipts) != 6 || len(invalid) != 1 || invalid[0] != unpaid {
		t.Fatalf("%d packed, %d invalid", len(built.Receipts), len(invalid))
	}
	_, err = c.Execute(built.Block)
	Must(t, err)
}

func TestExecuteRefusesAWrongResult(t *testing.T) {
	c, home := NewChain(t), Home(0)
	txs := signed.Txs{home.Next(Recorder, Word(1))}
	built, _, err := c.Build(Builder, time.Now(), nil, txs)
	Must(t, err)
	var large signed.Txs
	for i := range 9 {
		large = append(large, Home(i).Next(Builder, make([]byte, 128<<10)))
	}
	for name, spoil := range map[string]func(*types.Header) signed.Txs{
		"state":     func(h *types.Header) signed.Txs { h.Root[0]++; return txs },
		"receipts":  func(h *types.Header) signed.Txs { h.ReceiptHash[0]++; return txs },
		"bloom":     func(h *types.Header) signed.Txs { h.Bloom[0]++; return txs },
		"gas":       func(h *types.Header) signed.Txs { h.GasUsed++; return txs },
		"replay":    func(*types.Header) signed.Txs { return append(txs[:1:1], txs[0]) },
		"no body":   func(*types.Header) signed.Txs { return nil },
		"too large": func(*types.Header) signed.Txs { return large },
	} {
		header := types.CopyHeader(built.Block.Header)
		body := spoil(header)
		header.TxHash = types.DeriveSha(body, trie.NewStackTrie(nil))
		block, err := chain.NewBlock(header, body)
		Must(t, err)
		_, err = c.Execute(block)
		if !errors.Is(err, chain.ErrBlock) || name == "too large" && !strings.Contains(err.Error(), "full") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestBlocksAndMembershipSurviveReopening(t *testing.T) {
	datadir, newcomer := Init(t, GenesisJSON(1, Builder)), common.Address{0xcc}
	c, err := chain.Open(datadir)
	Must(t, err)
	written := Append(t, c, Home(0).Next(Recorder, Word(1)), Home(1).Next(Recorder, Word(2)), Home(2).Sign(&types.LegacyTx{Gas: 1e6}))
	built, _, err := c.Build(Builder, time.Now(), &rules.Ballot{Candidate: newcomer, Add: true}, nil)
	Must(t, err)
	Must(t, c.Commit(built, &ibft.Certificate{}))
	Must(t, c.Close())

	c, err = chain.Open(datadir)
	Must(t, err)
	defer c.Close()
	read, err := c.Record(1)
	Must(t, err)
	for i := range written.Receipts {
		for _, record := range []*chain.Record{written, read} {
			record.Receipts[i].Logs = append([]*types.Log{}, record.Receipts[i].Logs...)
		}
	}
	want, _ := json.Marshal([]any{written.Receipts, written.Senders, written.Block.Hash()})
	if got, _ := json.Marshal([]any{read.Receipts, read.Senders, read.Block.Hash()}); !bytes.Equal(got, want) {
		t.Errorf("read %s\nwrote %s", got, want)
	}
	before, err := c.Membership(1)
	Must(t, err)
	if before.Validators.Contains(newcomer) || !c.Head().Membership.Validators.Contains(newcomer) {
		t.Errorf("validators were %v and are %v", before.Validators, c.Head().Membership.Validators)
	}
}

func TestABadGenesisNamesThePlace(t *testing.T) {
	good := string(GenesisJSON(1, Builder))
	for want, text := range map[string]string{
		"line 2":                good[:40],
		"chainId":               strings.Replace(good, "chainId", "chain", 1),
		"config.qbft":           strings.Replace(good, "qbft", "clique", 1),
		"gasLimit":              strings.Replace(good, "0x77359400", "0x1", 1),
		"extraData is not":      strings.Replace(good, `"extraData": "0x`, `"extraData": "0x00`, 1),
		"balance":               strings.Replace(good, `"1000000"`, `"-1"`, 1),
		"0 validators":          string(GenesisJSON(1)),
		"each once":             string(GenesisJSON(1, Builder, Builder)),
		"requesttimeoutseconds": string(GenesisJSON(1e9, Builder)),
	} {
		if _, err := chain.ParseGenesis([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error about %s, got %v", want, err)
		}
	}
}
