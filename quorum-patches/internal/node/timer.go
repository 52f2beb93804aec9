package node

import (
	"time"

	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/ibft"
)

const (
	never        = time.Hour
	maxDoublings = 3
	// futileWait keeps a run of invalid proposals from spinning through rounds.
	futileWait = 100 * time.Millisecond
	// lagAllowed is how far behind a leader may seem, beyond two turns of the set, before it is skipped.
	lagAllowed = 16
)

// roundTimer measures how long the current round has been waited for.
type roundTimer struct {
	round   uint32
	started time.Time     // zero while stopped
	slowest time.Duration // the longest recent execution; it fades with each block
}

// worked stops the clock for time spent executing, which is not the leader's fault.
func (t *roundTimer) worked(elapsed time.Duration) {
	t.slowest = max(t.slowest, elapsed)
	if !t.started.IsZero() {
		t.started = t.started.Add(elapsed)
	}
}

// synced allows for a slow disk. A round holds twice as many syncs in a row as executions.
func (t *roundTimer) synced(elapsed time.Duration) {
	t.worked(elapsed)
	t.slowest = max(t.slowest, 2*elapsed)
}

func (t *roundTimer) committed() {
	t.started = time.Time{}
	t.slowest -= t.slowest / 8
}

// timeout doubles up to a cap. On top comes time for the leader and the
// slowest voter to execute, so no block is too heavy to get through a round.
func (t *roundTimer) timeout(base time.Duration) time.Duration {
	return base<<min(t.round, maxDoublings) + 3*t.slowest
}

// runRoundTimer ends the round if it is due, and says when to look again. The timer runs
// only while there is something to decide and a quorum to decide it, so neither
// idleness nor an outage raises the round.
func (d *driver) runRoundTimer() time.Duration {
	if d.instance == nil {
		return never
	}
	status, validators := d.instance.Status(), d.Chain.Head().Membership.Validators
	d.Figures.reach(status.Round)
	if d.held > 0 {
		d.timer.started = time.Time{}
		return d.held
	}
	runnable, _ := d.Pool.Size()
	if !status.Live || runnable == 0 && !status.Locked && !d.turnAwaited() || d.presentValidators(validators) < validators.Quorum() {
		d.timer.started = time.Time{}
		return never
	}
	if d.timer.started.IsZero() || d.timer.round != status.Round {
		d.timer.round, d.timer.started = status.Round, time.Now()
	}
	timeout := d.timer.timeout(time.Duration(d.Chain.TimeoutSeconds) * time.Second)
	if d.leaderAbsent(status, validators) {
		timeout = 0
	} else if status.Futile {
		timeout = futileWait
	}
	if left := timeout - time.Since(d.timer.started); left > 0 {
		return left
	}
	d.roundChanges.pick(log.Info, log.Debug)("Changing round", "height", d.height(), "round", status.Round, "leader", status.Leader, "timeout", timeout)
	d.instance.Timeout(status.Round)
	return 0
}

// leaderAbsent reports a leader that cannot propose. Leaving a round early is always safe.
func (d *driver) leaderAbsent(status ibft.Status, validators ibft.Validators) bool {
	if status.Leader == d.Address() {
		return false
	}
	p := d.peer(status.Leader)
	lag := uint64(2*len(validators) + lagAllowed)
	return p == nil || !p.voting.Load() || d.height() > lag && p.head.Load() < d.height()-lag
}
