// Package rules says what a valid header is and how headers change the validator set.
package rules

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
)

// ErrExtra means that extraData is not in QBFT's form.
var ErrExtra = errors.New("extraData is not RLP[32 vanity bytes, validators, vote, round 0, no seals]")

// vanityTag fills the vanity up to the time. Its last byte is the header format's version.
var vanityTag = [24]byte{'w', 'a', 't', 't', 'm', 'e', 's', 'h', 23: 1}

// QBFT's vote types.
const (
	voteAdd  = 0xff
	voteDrop = 0x00
)

// Ballot is a builder's vote to add or drop a validator.
type Ballot struct {
	Candidate common.Address
	Add       bool
}

// Extra is the content of a header's extraData.
type Extra struct {
	UnixMilli  uint64          // zero in the genesis
	Validators ibft.Validators // the set that signs this block
	Ballot     *Ballot
}

// qbftExtra keeps QBFT's layout. Round and seals stay empty, because the block
// hash covers them: certificates are stored beside the block.
type qbftExtra struct {
	Vanity     [32]byte
	Validators []common.Address
	Vote       *qbftVote `rlp:"nil"`
	Round      []byte
	Seals      [][]byte
}

type qbftVote struct {
	Recipient common.Address
	Type      byte
}

// Encode returns the one valid encoding of the content.
func (e Extra) Encode() []byte {
	raw := qbftExtra{Validators: e.Validators}
	copy(raw.Vanity[:], vanityTag[:])
	binary.BigEndian.PutUint64(raw.Vanity[len(vanityTag):], e.UnixMilli)
	if e.Ballot != nil {
		raw.Vote = &qbftVote{e.Ballot.Candidate, voteDrop}
		if e.Ballot.Add {
			raw.Vote.Type = voteAdd
		}
	}
	encoded, _ := rlp.EncodeToBytes(&raw) // these types always encode
	return encoded
}

// DecodeExtra reads any QBFT extraData, whatever its vanity, round and seals.
func DecodeExtra(data []byte) (Extra, error) {
	var raw qbftExtra
	if err := rlp.DecodeBytes(data, &raw); err != nil {
		return Extra{}, fmt.Errorf("%w: %v", ErrExtra, err)
	}
	extra := Extra{Validators: raw.Validators}
	if millis, ours := bytes.CutPrefix(raw.Vanity[:], vanityTag[:]); ours {
		extra.UnixMilli = binary.BigEndian.Uint64(millis)
	}
	if raw.Vote != nil {
		extra.Ballot = &Ballot{raw.Vote.Recipient, raw.Vote.Type == voteAdd}
	}
	return extra, nil
}
