package senders

import (
	"testing"

	"wattmesh/node/internal/signed"
)

func FuzzVerifyingAgreesWithRecovering(f *testing.F) {
	key := account(0)
	k := knowing(key)
	for nonce := range uint64(3) {
		f.Add(made(signer, key, nonce).Raw())
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		tx, err := signed.Parse(raw)
		if err != nil {
			return
		}
		from, err := signer.Sender(tx.Decoded())
		if got := k.Verify(signed.Txs{tx}, hintOf(key)) == 1; got != (err == nil && from == addressOf(key)) {
			t.Fatalf("proved: %v; recovered: %s, %v", got, from, err)
		}
	})
}
