package node

import (
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/signed/signedtest"
)

func TestABlockArrivesOnlyWithItsOwnTransactions(t *testing.T) {
	txs := signed.Txs{signedtest.Received(types.NewTx(&types.LegacyTx{Nonce: 1})), signedtest.Received(types.NewTx(&types.DynamicFeeTx{Nonce: 2}))}
	header := &types.Header{Number: big.NewInt(1), TxHash: types.DeriveSha(txs, trie.NewStackTrie(nil))}
	whole, err := chain.NewBlock(header, txs)
	if err != nil {
		t.Fatal(err)
	}
	got, err := decodeMessage(encodeMessage(&ibft.Message{Vote: &ibft.Vote{}, Block: whole}))
	if err != nil || got.Block.Hash() != whole.Hash() || got.Vote == nil || got.Certificate != nil {
		t.Fatalf("%+v, %v", got, err)
	}
	if _, err := decodeMessage(encode(&wireMessage{Block: &wireBlock{header, txList(txs[:1])}})); err == nil {
		t.Fatal("accepted a block with a transaction taken out")
	}
}

func TestListsAreBounded(t *testing.T) {
	for count, fits := range map[int]bool{chain.MaxBlockTxs: true, chain.MaxBlockTxs + 1: false} {
		payload := encode(txBatch{Txs: slices.Repeat(txList{signedtest.Received(types.NewTx(&types.LegacyTx{}))}, count)})
		if err := rlp.DecodeBytes(payload, new(txBatch)); (err == nil) != fits {
			t.Errorf("%d transactions: %v", count, err)
		}
	}
}

func TestTheTimeoutIsCappedButAllowsForExecution(t *testing.T) {
	timer := roundTimer{round: 1 << 20}
	if got := timer.timeout(time.Second); got != 8*time.Second {
		t.Errorf("capped timeout is %v", got)
	}
	timer.worked(time.Minute)
	if got := timer.timeout(time.Second); got < 2*time.Minute {
		t.Errorf("%v is too short for a leader and a voter that each need a minute", got)
	}
	for range 100 {
		timer.committed()
	}
	if got := timer.timeout(time.Second); got > 9*time.Second {
		t.Errorf("a heavy block still counts 100 blocks later: %v", got)
	}
}
