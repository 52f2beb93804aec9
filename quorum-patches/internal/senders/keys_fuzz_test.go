package senders

import (
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
)

func FuzzVerifyingAgreesWithRecovering(f *testing.F) {
	key := account(0)
	k := knowing(key)
	for nonce := range uint64(3) {
		raw, _ := signed(signer, key, nonce).MarshalBinary()
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		tx := new(types.Transaction)
		if tx.UnmarshalBinary(raw) != nil {
			return
		}
		from, err := signer.Sender(tx)
		if got := k.Verify(types.Transactions{tx}, hintOf(key)) == 1; got != (err == nil && from == addressOf(key)) {
			t.Fatalf("proved: %v; recovered: %s, %v", got, from, err)
		}
	})
}
