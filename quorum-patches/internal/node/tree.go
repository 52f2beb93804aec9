package node

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/rules"
)

// A leader that sent a proposal and two certificates to everyone would fill its own link while the others idle.
// So in a first round it gives each to a few validators, which pass it on: a tree of two levels, with as many
// messages as before. All of it is signed, so one that passes on can withhold but not forge.
const directUpTo = 4 // receivers, for whom a tree saves less than its extra trip costs

// parcel is a first round's proposal or certificate, and whom to pass it on to.
type parcel struct {
	Onward      []byte            // places in the validator set
	Proposal    *brief            `rlp:"nil"`
	Certificate *ibft.Certificate `rlp:"nil"`
}

// branch is a receiver, and those that it passes on to.
type branch struct {
	to     byte
	onward []byte
}

// branches arranges receivers, given in the order in which they will lead. Each phase loads other
// links. The next leader hears early, and has no certificate to pass on ahead of its own proposal.
func branches(receivers []byte, phase ibft.Phase) []branch {
	count, first := len(receivers), 0
	if count > directUpTo {
		count = int(math.Sqrt(float64(count)))
		first = 1 + int(ibft.Commit-phase)*count
	}
	tree, leaves := make([]branch, count), 0
	for i, receiver := range receivers {
		if place := (i - first%len(receivers) + len(receivers)) % len(receivers); place < count {
			tree[place].to = receiver
		} else {
			tree[leaves%count].onward = append(tree[leaves%count].onward, receiver)
			leaves++
		}
	}
	return tree
}

// pack returns nil for a message that must go in full.
func (n *Node) pack(m *ibft.Message) *parcel {
	if m.Statement().Round > 0 {
		return nil
	} else if m.Vote == nil {
		return &parcel{Certificate: m.Certificate}
	} else if b := briefOf(m, n.Chain.Head()); b != nil {
		n.keepOutlined(m)
		return &parcel{Proposal: b}
	}
	return nil
}

// sendInFull sends a message in the form that every revision knows.
func (n *Node) sendInFull(m *ibft.Message, peers []*peer) {
	if len(peers) == 0 {
		return
	}
	code, payload := n.encodeForPeers(m)
	for _, p := range peers {
		p.Send(code, payload)
	}
}

// spread sends this validator's own message. One for a single receiver, such as a repetition, goes in full.
func (d *driver) spread(m *ibft.Message, to []common.Address) {
	var packed *parcel
	if len(to) > 1 {
		packed = d.pack(m)
	}
	validators := d.Chain.Head().Membership.Validators
	self := slices.Index(validators, d.Address())
	var receivers []byte
	var inFull []*peer
	for step := range validators {
		place := (self + 1 + step) % len(validators)
		if !slices.Contains(to, validators[place]) {
			continue
		}
		if p := d.peer(validators[place]); p != nil && packed != nil && p.current() && p.voting.Load() {
			receivers = append(receivers, byte(place))
		} else if p != nil {
			inFull = append(inFull, p)
		}
	}
	if d.config.AllToAll || d.bypassed {
		d.sendParcel(packed, validators, receivers, nil)
	} else {
		for _, b := range branches(receivers, m.Statement().Phase) {
			d.sendParcel(packed, validators, []byte{b.to}, b.onward)
			if len(b.onward) > 0 && d.entrusted.IsZero() {
				d.entrusted = time.Now()
			}
		}
	}
	d.sendInFull(m, inFull)
}

func (n *Node) sendParcel(packed *parcel, validators ibft.Validators, places, onward []byte) {
	if len(places) == 0 {
		return
	}
	payload := encode(&parcel{onward, packed.Proposal, packed.Certificate})
	for _, place := range slices.Compact(slices.Sorted(slices.Values(places))) {
		if int(place) >= len(validators) {
			continue // the set has just changed
		}
		if p := n.peer(validators[place]); p != nil && p.current() {
			p.Send(parcelCode, payload)
		}
	}
}

// passOn does a branch's part. A proposal is passed on once it is whole here, so that its gaps can be filled from here.
func (n *Node) passOn(m *ibft.Message, onward []byte) {
	if len(onward) == 0 {
		return
	}
	if packed := n.pack(m); packed != nil {
		n.sendParcel(packed, n.Chain.Head().Membership.Validators, onward, nil)
	}
}

// bypassTree sends the round's messages straight to everyone if the tree has not got a block decided
// in half a timeout, and says when to look again.
func (d *driver) bypassTree() time.Duration {
	if d.entrusted.IsZero() || d.instance == nil {
		return never
	}
	if left := d.timer.timeout(time.Duration(d.Chain.TimeoutSeconds)*time.Second)/2 - time.Since(d.entrusted); left > 0 {
		return left
	}
	d.entrusted, d.bypassed = time.Time{}, true
	for _, validator := range d.Chain.Head().Membership.Validators {
		d.instance.Resend(validator)
	}
	return never
}

func decodeParcel(payload []byte) (*parcel, error) {
	var got parcel
	if err := rlp.DecodeBytes(payload, &got); err != nil {
		return nil, err
	}
	if len(got.Onward) > rules.MaxValidators || (got.Proposal == nil) == (got.Certificate == nil) {
		return nil, errors.New("not a proposal or a certificate, with some validators")
	}
	return &got, checkSigners(got.Certificate, nil)
}

func (n *Node) receiveParcel(p *peer, payload []byte) error {
	if !n.heeds(p) {
		return nil
	}
	got, err := decodeParcel(payload)
	if err != nil {
		return err
	}
	message := &ibft.Message{Certificate: got.Certificate}
	if b := got.Proposal; b != nil {
		head := n.Chain.Head()
		wire := b.restore(head)
		if wire == nil {
			if b.Height > head.Number {
				n.broadcastStatus(true) // whoever leads will repeat it in full
			}
			return nil
		}
		if len(b.IDs) > 0 {
			ids, err := splitIDs(b.IDs)
			if err != nil {
				return err
			}
			return n.fillOutline(p, *wire, ids, got.Onward)
		}
		if message, err = wire.message(); err != nil {
			return err
		}
	}
	n.passOn(message, got.Onward)
	p.noteProgress(message)
	n.deliver(p, message)
	return nil
}
