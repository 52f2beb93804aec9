package simulation

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
)

func address(index int) common.Address { return common.Address{byte(index + 1)} }

func indexOf(a common.Address) int { return int(a[0]) - 1 }

// signer writes out the very bytes that the real signer hashes, so its signatures bind what real ones
// bind, at a thousandth of the cost. They are unforgeable because the adversary uses only its own keys.
type signer int

const stranger signer = 200

func (k signer) Address() common.Address { return address(int(k)) }

func (k signer) Sign(s ibft.Statement) (signature ibft.Signature) {
	signature[0] = byte(k)
	s.AppendTo(signature[1:1])
	return signature
}

// Recover gives a meaningless address for another statement's signature, as secp256k1 does.
func (signer) Recover(s ibft.Statement, signature ibft.Signature) (common.Address, error) {
	if claimed := signer(signature[0]); claimed.Sign(s) == signature {
		return claimed.Address(), nil
	}
	return stranger.Address(), nil
}

func (k signer) vote(s ibft.Statement) *ibft.Vote {
	return &ibft.Vote{Statement: s, Signature: k.Sign(s)}
}

type block struct {
	serial  uint32
	builder int
	height  uint64
	invalid bool
}

func (b *block) Coinbase() common.Address { return address(b.builder) }

func (b *block) Hash() (hash common.Hash) {
	binary.BigEndian.PutUint32(hash[:], b.serial)
	return hash
}

func (b *block) validAt(height uint64) bool { return !b.invalid && b.height == height }

func blockName(hash common.Hash) string { return fmt.Sprint("B", binary.BigEndian.Uint32(hash[:])) }

func describe(s ibft.Statement) string {
	text := fmt.Sprintf("%s h%d r%d", [...]string{"propose", "prepare", "commit", "round-change"}[s.Phase], s.Height, s.Round)
	switch {
	case s.Phase != ibft.RoundChange:
		return text + " " + blockName(s.Hash)
	case s.Hash != common.Hash{}:
		return fmt.Sprintf("%s locked on %s in r%d", text, blockName(s.Hash), s.LockRound)
	}
	return text
}

// shown puts a message into words only if a trace asks for them.
type shown struct{ *ibft.Message }

func (m shown) String() string {
	var text strings.Builder
	if m.Vote != nil {
		fmt.Fprintf(&text, "%s signed v%d", describe(m.Vote.Statement), m.Vote.Signature[0])
	}
	if len(m.RoundChanges) > 0 {
		fmt.Fprintf(&text, ", citing %d round changes", len(m.RoundChanges))
	}
	if c := m.Certificate; c != nil {
		fmt.Fprintf(&text, " [certificate %s signed", describe(c.Statement))
		for _, signature := range c.Signatures {
			fmt.Fprintf(&text, " v%d", signature[0])
		}
		text.WriteString("]")
	}
	return strings.TrimSpace(text.String())
}
