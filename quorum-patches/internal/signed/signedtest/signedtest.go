// Package signedtest turns go-ethereum's transactions into ours, for tests.
package signedtest

import (
	"crypto/ecdsa"
	"math/big"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/signed"
)

// Received is a transaction as a node holds it.
func Received(tx *types.Transaction) *signed.Tx {
	raw, _ := tx.MarshalBinary()
	received, err := signed.Parse(raw)
	if err != nil {
		panic(err)
	}
	return received
}

// Sign signs for a chain.
func Sign(key *ecdsa.PrivateKey, chainID uint64, tx types.TxData) *signed.Tx {
	return Received(types.MustSignNewTx(key, types.NewLondonSigner(new(big.Int).SetUint64(chainID)), tx))
}
