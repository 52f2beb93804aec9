package node

import (
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
)

// Whatever a peer outlines and answers, only the transactions that the header names may come of it.
func FuzzOutline(f *testing.F) {
	block := newWireSample(f).block
	txs := txList(block.Txs)
	honest := encode(outlineOf(&ibft.Message{Vote: &ibft.Vote{}}, block))
	f.Add(honest, encode(&filling{block.Hash(), txs}))
	f.Add(honest, encode(&filling{block.Hash(), txList{txs[1], txs[0]}}))
	f.Add(honest, encode(&filling{block.Hash(), txs[:1]}))
	f.Add(encode(&outline{}), []byte{})
	f.Fuzz(func(t *testing.T, outlined, answer []byte) {
		wire, ids, err := decodeOutline(outlined)
		var reply filling
		if err != nil || rlp.DecodeBytes(answer, &reply) != nil {
			return
		}
		wire.Block.Txs = make(txList, len(ids))
		if !fill(wire.Block.Txs, reply.Txs) {
			return
		}
		if m, err := wire.message(); err == nil {
			if got := m.Block.(*chain.Block); types.DeriveSha(got.Txs, trie.NewStackTrie(nil)) != got.Header.TxHash {
				t.Fatal("took transactions that the header does not name")
			}
		}
	})
}

func FuzzGaps(f *testing.F) {
	sample := newWireSample(f)
	sample.outlined = lru.NewCache[common.Hash, *chain.Block](1)
	sample.outlined.Add(sample.block.Hash(), sample.block)
	for _, wanted := range [][]byte{nil, {2}, {255, 255}} {
		f.Add(encode(&gaps{sample.block.Hash(), wanted}))
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		var asked gaps
		if rlp.DecodeBytes(payload, &asked) != nil {
			return
		}
		given := sample.wanted(asked)
		left := slices.Clone(txList(sample.block.Txs))
		for i, tx := range left {
			if slices.Contains(given, tx) {
				left[i] = nil
			}
		}
		if len(given) > 0 && !(fill(left, given) && slices.Equal(left, txList(sample.block.Txs))) {
			t.Fatalf("%d transactions do not fill their own gaps", len(given))
		}
	})
}
