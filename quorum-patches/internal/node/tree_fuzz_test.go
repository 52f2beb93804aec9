package node

import (
	"slices"
	"testing"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
)

func TestATreeReachesEachReceiverOnce(t *testing.T) {
	var receivers []byte
	for count := range 256 {
		for _, phase := range []ibft.Phase{ibft.Propose, ibft.Prepare, ibft.Commit} {
			var reached []byte
			for _, b := range branches(receivers, phase) {
				reached = append(append(reached, b.to), b.onward...)
			}
			if slices.Sort(reached); !slices.Equal(reached, receivers) {
				t.Fatalf("phase %d reaches %v of %d", phase, reached, count)
			}
		}
		receivers = append(receivers, byte(count))
	}
}

// Whatever a parcel holds, the leader's signature must fit no other block than its own.
func FuzzParcel(f *testing.F) {
	sample := newWireSample(f)
	head, s := sample.Chain.Head(), ibft.Statement{Phase: ibft.Propose, Height: 1, Hash: sample.block.Hash()}
	honest := briefOf(&ibft.Message{Vote: &ibft.Vote{Statement: s, Signature: sample.signer.Sign(s)}, Block: sample.block}, head)
	if honest == nil {
		f.Fatal("a first proposal has no brief form")
	}
	f.Add(encode(&parcel{Onward: []byte{0, 9}, Proposal: honest}))
	f.Add(encode(&parcel{Certificate: sample.certificate}))
	f.Add(encode(&parcel{}))
	f.Fuzz(func(t *testing.T, payload []byte) {
		got, err := decodeParcel(payload)
		if err != nil || got.Proposal == nil {
			return
		}
		wire := got.Proposal.restore(head)
		if wire == nil {
			return
		}
		m, err := wire.message()
		if err != nil {
			return
		}
		signer, _ := sample.signer.Recover(m.Vote.Statement, m.Vote.Signature)
		if block := m.Block.(*chain.Block); block.Hash() != m.Vote.Hash || signer == sample.Address() && block.Hash() != s.Hash {
			t.Fatalf("restored %+v", block.Header)
		}
	})
}
