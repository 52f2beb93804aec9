// Package ibft is the Istanbul BFT consensus of Moniz (2020, arXiv 2002.03613)
// with two changes: leaders take turns at every height, and the leader gathers
// each phase's votes and sends one certificate, so a block costs 5(n-1) messages.
//
// The package is a deterministic state machine. It has no clock, disk, network
// or goroutine; a Host supplies those, and a Signer the cryptography.
package ibft

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
)

// Phase says what a signature stands for. The values are part of the signed bytes.
type Phase uint8

const (
	Propose     Phase = 0 // the paper's PRE-PREPARE
	Prepare     Phase = 1
	Commit      Phase = 2
	RoundChange Phase = 3
)

// Block is the value agreed on. Its hash must cover all of its content.
type Block interface {
	Hash() common.Hash
	Coinbase() common.Address // the validator that built it
}

// Statement is everything that a signature covers, apart from the chain's identity.
type Statement struct {
	Phase  Phase
	Height uint64
	Round  uint32
	// Hash names the block. In a round change it names the locked block, and
	// is zero if there is none.
	Hash common.Hash
	// LockRound is the round in which that lock was taken. It is zero outside round changes.
	LockRound uint32
}

// AppendTo appends the 49 bytes that a Signer signs.
func (s Statement) AppendTo(b []byte) []byte {
	b = append(b, byte(s.Phase))
	b = binary.BigEndian.AppendUint64(b, s.Height)
	b = binary.BigEndian.AppendUint32(b, s.Round)
	b = append(b, s.Hash[:]...)
	return binary.BigEndian.AppendUint32(b, s.LockRound)
}

func (s Statement) claimsLock() bool { return s.Hash != common.Hash{} }

// lockStatement is what the certificate behind a round change's lock must state.
func (s Statement) lockStatement() Statement {
	return Statement{Phase: Prepare, Height: s.Height, Round: s.LockRound, Hash: s.Hash}
}

// Vote is one validator's signed statement.
type Vote struct {
	Statement
	Signature Signature
}

// Certificate is one statement signed by a quorum.
type Certificate struct {
	Statement
	Signatures []Signature
}

// Message is what validators exchange. Which fields are set depends on its kind:
//
//	proposal      Vote, Block; after round 0 also RoundChanges, and the Certificate of their highest lock
//	vote          Vote
//	certificate   Certificate
//	round change  Vote; towards the new leader also the Certificate and Block of the lock
//
// A message is never modified once it has been sent or handled.
type Message struct {
	Vote         *Vote
	Certificate  *Certificate
	RoundChanges []Vote
	Block        Block
}

// Statement returns what the message is about, or the zero value for an empty message.
func (m *Message) Statement() Statement {
	switch {
	case m.Vote != nil:
		return m.Vote.Statement
	case m.Certificate != nil:
		return m.Certificate.Statement
	}
	return Statement{}
}
