package simulation

import (
	"fmt"
	"math/bits"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
)

// Violation is a broken promise of the protocol.
type Violation string

const (
	Fork          Violation = "fork"           // two honest validators committed different blocks
	InvalidCommit Violation = "invalid-commit" // one committed a block that does not execute
	Unfounded     Violation = "unfounded"      // one committed a block that no quorum voted to commit in that round
	LatentFork    Violation = "latent-fork"    // the Byzantine validators could certify two blocks for one height
	DoubleVote    Violation = "double-vote"    // an honest validator signed two blocks in one round
	HonestRefused Violation = "honest-refused" // one honest validator refused another's message
	Overwork      Violation = "overwork"       // one was made to write to disk more often than a round needs
	Stall         Violation = "stall"          // blocks did not resume after the healing
)

type ballot struct {
	voter  int
	height uint64
	round  uint32
}

type cast struct {
	hash common.Hash
	disk int
}

// referee sees what honest validators really sign and commit. It does not rely on signatures.
type referee struct {
	*world
	violations  map[Violation]string
	chain       []*block
	votes       map[ballot]cast
	committers  map[ibft.Statement]uint64 // a bit for each honest validator
	certifiable map[uint64]common.Hash
}

func newReferee(w *world) referee {
	return referee{
		world: w, violations: map[Violation]string{}, votes: map[ballot]cast{},
		committers: map[ibft.Statement]uint64{}, certifiable: map[uint64]common.Hash{},
	}
}

func (r *referee) report(kind Violation, format string, args ...any) {
	if r.violations[kind] == "" {
		r.violations[kind] = fmt.Sprintf(format, args...)
		r.log("VIOLATION %s: %s", kind, r.violations[kind])
	}
}

func (r *referee) signed(n *node, s ibft.Statement) {
	if s.Phase == ibft.RoundChange {
		return
	}
	key := ballot{n.index, s.Height, s.Round}
	if earlier, voted := r.votes[key]; voted && earlier.hash != s.Hash && !excused(n, earlier, s.Height) {
		r.report(DoubleVote, "%v signs %s after signing for %s", n, describe(s), blockName(earlier.hash))
	}
	r.votes[key] = cast{s.Hash, n.disk}
	if s.Phase != ibft.Commit {
		return
	}
	if r.committers[s] |= 1 << n.index; !r.founded(s) {
		return
	}
	if other, taken := r.certifiable[s.Height]; taken && other != s.Hash {
		r.report(LatentFork, "%s has a quorum, and so had %s", describe(s), blockName(other))
	}
	r.certifiable[s.Height] = s.Hash
}

// excused allows a vote against one from a lost disk where the validator counts as a fault:
// as a stand-in, and in the two blocks before which a chain cannot be told from a new one.
func excused(n *node, earlier cast, height uint64) bool {
	return earlier.disk != n.disk && (!n.remembers || height <= 2)
}

// founded allows that every Byzantine validator has signed.
func (r *referee) founded(s ibft.Statement) bool {
	return bits.OnesCount64(r.committers[s])+len(r.cheats(s.Height)) >= r.quorum(s.Height)
}

func (r *referee) committed(n *node, d decision) {
	height := n.height()
	if !d.block.validAt(height) {
		r.report(InvalidCommit, "%v commits B%d at h%d", n, d.block.serial, height)
	}
	if s := (ibft.Statement{Phase: ibft.Commit, Height: height, Round: d.certificate.Round, Hash: d.block.Hash()}); !r.founded(s) {
		r.report(Unfounded, "%v acts on %s, which no quorum signed", n, describe(s))
	}
	if n.committed() == len(r.chain) {
		r.chain = append(r.chain, d.block)
	} else if first := r.chain[n.committed()]; first != d.block {
		r.report(Fork, "%v commits B%d at h%d, where another has B%d", n, d.block.serial, height, first.serial)
	}
}
