package ibft

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// Reasons to refuse a message.
var (
	ErrMalformed    = errors.New("malformed consensus message")
	ErrNotValidator = errors.New("signer is not a validator")
	ErrNotLeader    = errors.New("proposal is not the leader's")
	ErrNoQuorum     = errors.New("signatures are not a quorum")
	ErrUnjustified  = errors.New("proposal is not justified")
	ErrInvalidBlock = errors.New("proposed block is invalid")
)

// Validators is the set that decides one height, in ascending order of address.
type Validators []common.Address

// Quorum is ceil(2n/3): any two quorums share an honest validator.
func (v Validators) Quorum() int { return (2*len(v) + 2) / 3 }

// Faulty is f, the number of Byzantine validators that the set tolerates.
func (v Validators) Faulty() int { return (len(v) - 1) / 3 }

// StandIns is how many validators may vote although they have forgotten their votes: f, or one if
// any two quorums still share another. Sets of one and of three have no such room.
func (v Validators) StandIns() int { return max(v.Faulty(), min(1, 2*v.Quorum()-len(v)-1)) }

// Contains reports whether the address is in the set.
func (v Validators) Contains(address common.Address) bool { return slices.Contains(v, address) }

// Leader moves on by one with each height and with each round.
func (v Validators) Leader(height uint64, round uint32) common.Address {
	return v[(height+uint64(round))%uint64(len(v))]
}

// signerOf returns the index of the validator that cast the vote.
func (v Validators) signerOf(signer Signer, vote Vote) (int, error) {
	address, err := signer.Recover(vote.Statement, vote.Signature)
	if err != nil {
		return 0, fmt.Errorf("%w: %v", ErrMalformed, err)
	}
	index := slices.Index(v, address)
	if index < 0 {
		return 0, fmt.Errorf("%w: %s", ErrNotValidator, address)
	}
	return index, nil
}

// verifyQuorum checks that the votes come from a quorum of distinct validators.
func (v Validators) verifyQuorum(signer Signer, count int, vote func(int) Vote) error {
	if count < v.Quorum() || count > len(v) {
		return fmt.Errorf("%w: have %d, want %d to %d", ErrNoQuorum, count, v.Quorum(), len(v))
	}
	signed := make([]bool, len(v))
	for i := range count {
		index, err := v.signerOf(signer, vote(i))
		if err != nil {
			return err
		}
		if signed[index] {
			return fmt.Errorf("%w: %s signed twice", ErrNoQuorum, v[index])
		}
		signed[index] = true
	}
	return nil
}

// Verify checks that a quorum of the set signed exactly the given statement.
func (v Validators) Verify(signer Signer, c *Certificate, want Statement) error {
	if c == nil || c.Statement != want {
		return fmt.Errorf("%w: no certificate for phase %d of block %s", ErrMalformed, want.Phase, want.Hash)
	}
	return v.verifyQuorum(signer, len(c.Signatures), func(i int) Vote { return Vote{want, c.Signatures[i]} })
}
