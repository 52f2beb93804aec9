package signed

import (
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/holiman/uint256"
)

// Protected reports whether it names its chain (EIP-155).
func (tx *Tx) Protected() bool {
	v := tx.number(vField)
	return tx.Type() != types.LegacyTxType || !v.IsUint64() || !slices.Contains([]uint64{0, 1, 27, 28}, v.Uint64())
}

// parity returns false unless the transaction names this chain, and has a valid v.
func (tx *Tx) parity(chainID uint64) (byte, bool) {
	v, chain := tx.number(vField), uint256.Int{chainID}
	if tx.Type() == types.LegacyTxType { // v is 2·chain id + 35 + the parity
		v.Sub(&v, chain.AddUint64(chain.Lsh(&chain, 1), 35))
	} else if tx.number(chainField) != chain {
		return 0, false
	}
	return byte(v.Uint64()), v.LtUint64(2)
}

// signer returns false if the signature is not made for this chain, is out of range, or fits no key.
func (tx *Tx) signer(chainID uint64) (common.Address, bool) {
	odd, ours := tx.parity(chainID)
	r, s := tx.number(rField), tx.number(sField)
	if !ours || !crypto.ValidateSignatureValues(odd, r.ToBig(), s.ToBig(), true) {
		return common.Address{}, false
	}
	public, err := crypto.Ecrecover(tx.digest(chainID).Bytes(), slices.Concat(r.PaddedBytes(32), s.PaddedBytes(32), []byte{odd}))
	if err != nil {
		return common.Address{}, false
	}
	return common.BytesToAddress(crypto.Keccak256(public[1:])), true
}

func (tx *Tx) digest(chainID uint64) common.Hash {
	w, legacy := rlp.NewEncoderBuffer(nil), tx.Type() == types.LegacyTxType
	defer w.Flush()
	if !legacy {
		w.Write(tx.raw[:1])
	}
	list := w.List()
	if w.Write(tx.bytes(tx.body)); legacy {
		w.WriteUint64(chainID)
		w.WriteUint64(0)
		w.WriteUint64(0)
	}
	w.ListEnd(list)
	return crypto.Keccak256Hash(w.ToBytes())
}

// Sender recovers the account once. go-ethereum has the last word on all that is unprotected or invalid.
func (tx *Tx) Sender(chainID uint64) (common.Address, error) {
	if _, ours := tx.parity(chainID); ours {
		tx.recovery.Do(func() { tx.from, tx.recovered = tx.signer(chainID) })
		if tx.recovered {
			return tx.from, nil
		}
	}
	return types.NewLondonSigner(new(big.Int).SetUint64(chainID)).Sender(tx.Decoded())
}
