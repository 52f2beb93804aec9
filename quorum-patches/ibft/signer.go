package ibft

import (
	"crypto/ecdsa"
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// Signature is r, s and a recovery byte of 0 or 1.
type Signature [crypto.SignatureLength]byte

// Signer signs for one validator and tells who made a signature.
type Signer interface {
	Address() common.Address
	Sign(Statement) Signature
	Recover(Statement, Signature) (common.Address, error)
}

const signingTag = "wattmesh-ibft-v1"

// KeySigner is the Signer of real networks: secp256k1, bound to one chain.
type KeySigner struct {
	key     *ecdsa.PrivateKey
	address common.Address
	domain  []byte
	// The latest of each phase. They come back in certificates, where they need no recovery.
	signed [RoundChange + 1]atomic.Pointer[Vote]
}

// NewKeySigner returns a signer whose signatures are worthless on any other chain.
func NewKeySigner(key *ecdsa.PrivateKey, chainID uint64, genesis common.Hash) *KeySigner {
	domain := binary.BigEndian.AppendUint64([]byte(signingTag), chainID)
	return &KeySigner{key: key, address: crypto.PubkeyToAddress(key.PublicKey), domain: append(domain, genesis[:]...)}
}

func (k *KeySigner) digest(s Statement) []byte { return crypto.Keccak256(k.domain, s.AppendTo(nil)) }

// Address implements Signer.
func (k *KeySigner) Address() common.Address { return k.address }

// Sign implements Signer.
func (k *KeySigner) Sign(s Statement) Signature {
	signature, err := crypto.Sign(k.digest(s), k.key)
	if err != nil {
		panic(fmt.Sprintf("ibft: signing fails only for a malformed key: %v", err))
	}
	k.signed[s.Phase%(RoundChange+1)].Store(&Vote{s, Signature(signature)})
	return Signature(signature)
}

// Recover implements Signer.
func (k *KeySigner) Recover(s Statement, signature Signature) (common.Address, error) {
	if own := k.signed[s.Phase%(RoundChange+1)].Load(); own != nil && *own == (Vote{s, signature}) {
		return k.address, nil
	}
	public, err := crypto.Ecrecover(k.digest(s), signature[:])
	if err != nil {
		return common.Address{}, err
	}
	return common.BytesToAddress(crypto.Keccak256(public[1:])[12:]), nil
}
