package node

import (
	"bytes"
	"fmt"
	"math/big"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/signed/signedtest"
)

// wireSample is a chain of one validator, with a certified first block that it has not committed.
type wireSample struct {
	*driver
	block       *chain.Block
	certificate *ibft.Certificate
}

func newWireSample(f *testing.F) wireSample {
	must := func(err error) {
		if err != nil {
			f.Fatal(err)
		}
	}
	key := crypto.ToECDSAUnsafe(crypto.Keccak256([]byte("validator")))
	address, datadir := crypto.PubkeyToAddress(key.PublicKey), f.TempDir()
	genesis, err := chain.ParseGenesis(fmt.Appendf(nil, `{"config": {"chainId": 1, "qbft": {}}, "gasLimit": "900000", "extraData": "0x%x"}`,
		rules.Extra{Validators: ibft.Validators{address}}.Encode()))
	must(err)
	must(chain.Init(datadir, genesis))
	c, err := chain.Open(datadir)
	must(err)
	f.Cleanup(func() { must(c.Close()) })
	built, _, err := c.Build(address, time.Unix(1, 0), nil, signed.Txs{
		signedtest.Sign(key, c.ChainID, &types.LegacyTx{Gas: 99999, To: &address}),
		signedtest.Sign(key, c.ChainID, &types.DynamicFeeTx{ChainID: big.NewInt(1), Nonce: 1, Gas: 99999}),
	})
	must(err)
	signer := ibft.NewKeySigner(key, 1, c.Genesis)
	s := ibft.Statement{Phase: ibft.Commit, Height: 1, Hash: built.Block.Hash()}
	return wireSample{
		&driver{Node: &Node{Chain: c, signer: signer}}, built.Block,
		&ibft.Certificate{Statement: s, Signatures: []ibft.Signature{signer.Sign(s)}},
	}
}

// idleHost has nothing to propose and takes any block, so that only signatures protect the core.
type idleHost struct{ ibft.Host }

func (idleHost) Build() ibft.Block               { return nil }
func (idleHost) Validate(ibft.Block, bool) error { return nil }
func (idleHost) Save(ibft.State) error           { return nil }

func FuzzConsensusMessage(f *testing.F) {
	sample := newWireSample(f)
	vote := func(phase ibft.Phase, round uint32) *ibft.Vote {
		s := ibft.Statement{Phase: phase, Height: 1, Round: round, Hash: sample.block.Hash()}
		return &ibft.Vote{Statement: s, Signature: sample.signer.Sign(s)}
	}
	prepare, change := vote(ibft.Prepare, 0), vote(ibft.RoundChange, 1)
	lock := &ibft.Certificate{Statement: prepare.Statement, Signatures: []ibft.Signature{prepare.Signature}}
	for _, m := range []*ibft.Message{
		{}, {Vote: prepare}, {Certificate: sample.certificate}, {Vote: vote(ibft.Propose, 0), Block: sample.block},
		{Vote: change, Certificate: lock, Block: sample.block},
		{Vote: vote(ibft.Propose, 1), Certificate: lock, RoundChanges: []ibft.Vote{*change}, Block: sample.block},
	} {
		f.Add(encodeMessage(m))
	}
	config := ibft.Config{Height: 1, Validators: sample.Chain.Head().Membership.Validators, Signer: sample.signer}
	f.Fuzz(func(t *testing.T, payload []byte) {
		m, err := decodeMessage(payload)
		if err != nil {
			return
		}
		if again := encodeMessage(m); !bytes.Equal(again, payload) {
			t.Fatalf("encodes again as %x", again)
		}
		instance := ibft.Start(config, idleHost{}, ibft.State{})
		err = instance.Handle(m)
		if block, _ := instance.Decision(); block != nil && (err != nil || block.Hash() != sample.block.Hash()) {
			t.Fatalf("decided %s, which the validator never signed (%v)", block.Hash(), err)
		}
	})
}

func FuzzCertifiedBlock(f *testing.F) {
	sample := newWireSample(f)
	honest := encode(&certifiedBlock{toWire(sample.block), sample.certificate})
	if _, _, err := sample.verifyCertified(honest); err != nil {
		f.Fatal(err)
	}
	f.Add(honest)
	f.Add([]byte{0xc2, 0xc0, 0xc0})
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if _, _, err := sample.verifyCertified(encoded); err == nil && !bytes.Equal(encoded, honest) {
			t.Fatal("took something else than the certified block")
		}
	})
}

// A leader signs whatever it likes, so execution must stand any header.
func FuzzProposedBlock(f *testing.F) {
	sample := newWireSample(f)
	f.Add(encode(toWire(sample.block)))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var wire wireBlock
		if rlp.DecodeBytes(encoded, &wire) != nil {
			return
		}
		wire.Header.TxHash = types.DeriveSha(signed.Txs(wire.Txs), trie.NewStackTrie(nil))
		block, err := wire.block()
		if err != nil {
			t.Fatal(err)
		}
		executed, err := sample.Chain.Execute(block)
		if err == nil && (executed.Block.Hash() != block.Hash() || block.Number() != 1 || block.Header.ParentHash != sample.Chain.Genesis) {
			t.Fatalf("ran %+v", wire.Header)
		}
	})
}

func FuzzStatusAndLists(f *testing.F) {
	sample := newWireSample(f)
	f.Add(encode(status{Head: 7, Voting: true}))
	f.Add(encode(txBatch{Relay: true, Txs: txList(sample.block.Txs)}))
	for _, count := range []int{maxReplyBlocks, maxReplyBlocks + 1} {
		f.Add(encode(make([]uint, count)))
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		// A status has optional fields, and so more than one encoding.
		var first, second status
		if rlp.DecodeBytes(payload, &first) == nil && (rlp.DecodeBytes(encode(first), &second) != nil || first != second) {
			t.Fatalf("%+v came back as %+v", first, second)
		}
		var batch txBatch
		if rlp.DecodeBytes(payload, &batch) == nil && (len(batch.Txs) > chain.MaxBlockTxs || !bytes.Equal(encode(batch), payload)) {
			t.Fatalf("%d transactions encode again as %x", len(batch.Txs), encode(batch))
		}
		var blocks blockList
		if rlp.DecodeBytes(payload, &blocks) == nil && (len(blocks) > maxReplyBlocks || !bytes.Equal(encode(blocks), payload)) {
			t.Fatalf("%d blocks encode again as %x", len(blocks), encode(blocks))
		}
	})
}
