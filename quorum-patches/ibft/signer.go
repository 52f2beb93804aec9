package ibft

import (
	"crypto/ecdsa"
	"encoding/binary"
	"fmt"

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
}

// NewKeySigner returns a signer whose signatures are worthless on any other chain.
func NewKeySigner(key *ecdsa.PrivateKey, chainID uint64, genesis common.Hash) *KeySigner {
	domain := binary.BigEndian.AppendUint64([]byte(signingTag), chainID)
	return &KeySigner{key, crypto.PubkeyToAddress(key.PublicKey), append(domain, genesis[:]...)}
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
	return Signature(signature)
}

// Recover implements Signer.
func (k *KeySigner) Recover(s Statement, signature Signature) (common.Address, error) {
	public, err := crypto.Ecrecover(k.digest(s), signature[:])
	if err != nil {
		return common.Address{}, err
	}
	return common.BytesToAddress(crypto.Keccak256(public[1:])[12:]), nil
}
