package node

import (
	"time"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/rules"
)

// Now is the wall clock, as far as blocks are concerned.
func (n *Node) Now() time.Time { return time.Now().Add(n.config.ClockOffset) }

// verifyTime keeps a minority of wrong clocks from moving the chain's time either way.
//
// A block from the future is always refused, as time cannot be taken back. An old one is refused only
// from as many builders as a quorum can do without, and once each at a height. Beyond that, this node's
// clock is as likely to be wrong, and boards that boot with scattered clocks must still agree.
func (d *driver) verifyTime(header *types.Header) error {
	head, now := d.Chain.Head(), d.Now()
	if err := rules.VerifyClock(header, head.Header, now); err != nil {
		return err
	}
	err := rules.VerifyRecent(header, now)
	validators := head.Membership.Validators
	if err == nil || d.stale.Contains(header.Coinbase) || len(d.stale) == len(validators)-validators.Quorum() {
		return nil
	}
	d.stale = append(d.stale, header.Coinbase)
	return err
}

// throttle keeps a lasting fault from filling a board's memory card with its log.
type throttle struct{ last time.Time }

func (t *throttle) pick(loud, quiet func(string, ...any)) func(string, ...any) {
	if time.Since(t.last) < reportInterval {
		return quiet
	}
	t.last = time.Now()
	return loud
}
