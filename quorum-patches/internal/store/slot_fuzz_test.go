package store

import (
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"
)

func FuzzSlot(f *testing.F) {
	for _, seed := range [][]byte{nil, {0}, {0x7f}, {0x80}, {0xc0}, common.MaxHash[:]} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if value, err := decodeSlot(data); err != nil && value != (common.Hash{}) {
			t.Fatalf("%s beside the error %v", value, err)
		}
		want := common.BytesToHash(data)
		stored, _ := rlp.EncodeToBytes(common.TrimLeftZeroes(want[:]))
		if got, err := decodeSlot(stored); got != want || err != nil {
			t.Fatalf("%s came back as %s (%v)", want, got, err)
		}
	})
}
