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

var (
	curveOrder = uint256.MustFromBig(crypto.S256().Params().N)
	highestS   = new(uint256.Int).Rsh(curveOrder, 1) // EIP-2
)

// Signature is a transaction's, with what it signs.
type Signature struct {
	Digest common.Hash
	R, S   [32]byte
	Odd    byte // the parity of the y whose x is R
}

// Recover takes the slow way to the signer's public key, and returns its x and y.
func (sig Signature) Recover() ([64]byte, error) {
	public, err := crypto.Ecrecover(sig.Digest[:], slices.Concat(sig.R[:], sig.S[:], []byte{sig.Odd}))
	if err != nil {
		return [64]byte{}, err
	}
	return [64]byte(public[1:]), nil
}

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

// Signature returns false if it is not made for this chain, or is out of range.
func (tx *Tx) Signature(chainID uint64) (Signature, bool) {
	odd, ours := tx.parity(chainID)
	r, s := tx.number(rField), tx.number(sField)
	if !ours || r.IsZero() || s.IsZero() || !r.Lt(curveOrder) || s.Gt(highestS) {
		return Signature{}, false
	}
	return Signature{tx.digest(chainID), r.Bytes32(), s.Bytes32(), odd}, true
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
		tx.attributed.Do(func() {
			if sig, ok := tx.Signature(chainID); ok {
				if key, err := sig.Recover(); err == nil {
					tx.from, tx.recovered = common.BytesToAddress(crypto.Keccak256(key[:])), true
				}
			}
		})
		if tx.recovered {
			return tx.from, nil
		}
	}
	return types.NewLondonSigner(new(big.Int).SetUint64(chainID)).Sender(tx.Decoded())
}

// Attribute spares Sender the recovery. The caller has verified the Signature against that account's key.
func (tx *Tx) Attribute(from common.Address) {
	tx.attributed.Do(func() { tx.from, tx.recovered = from, true })
}
