package node

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/store"
)

const (
	maxReplyBlocks = 128
	replyBytes     = 256 << 10 // a reply ends with the block that passes this

	// voterPatience gives a certificate on its way time to arrive before the block is fetched.
	voterPatience = 150 * time.Millisecond
	// A reply may take minutes, so a request is given up only when next to nothing has come for
	// longer than a dead link stays open, or when even the largest reply should have come at 64 kbit/s.
	requestQuiet = mesh.IdleTimeout + time.Second
	quietBytes   = 2 << 10 // more than heartbeats
	requestLimit = 5 * time.Minute
	emptyRest    = 100 * time.Millisecond
	silentRest   = 3 * time.Second
)

// catchUp fetches certified blocks from one peer at a time.
type catchUp struct {
	behindSince time.Time
	asking      *peer
	askedAt     time.Time
	heardAt     time.Time // when that peer's link last showed life, and
	heard       uint64    // how many bytes it had brought by then
	hurry       bool      // the last reply helped, so the next request need not wait
}

// requestBlocks asks a peer that is ahead, and says when to look again.
func (d *driver) requestBlocks() time.Duration {
	c, now := &d.catchUp, time.Now()
	if d.snapshots.joining.Load() {
		return never
	}
	if p := c.asking; p != nil {
		if received := p.Received(); received > c.heard+quietBytes && now.Sub(c.askedAt) < requestLimit {
			c.heard, c.heardAt = received, now
		}
		if left := requestQuiet - now.Sub(c.heardAt); left > 0 && d.peer(p.Address) == p {
			return left
		}
		p.restUntil, c.asking = now.Add(silentRest), nil
	}
	var ready []*peer
	wait := never
	for _, p := range d.allPeers() {
		if p.head.Load() < d.height() {
			continue
		}
		if rest := p.restUntil.Sub(now); rest > 0 {
			wait = min(wait, rest)
		} else {
			ready = append(ready, p)
		}
	}
	if len(ready) == 0 {
		d.announceCaughtUp()
		c.behindSince, c.hurry = time.Time{}, false
		d.behind.Store(false)
		return wait
	}
	if c.behindSince.IsZero() {
		c.behindSince = now
	}
	patience := voterPatience
	if waited := d.timer.started; !waited.IsZero() {
		// The longer the round has taken, the slower the links, and the more a needless fetch would cost.
		patience = max(patience, c.behindSince.Sub(waited)/2)
	}
	if left := patience - now.Sub(c.behindSince); left > 0 && d.instance != nil && !c.hurry {
		return left
	}
	// A stranger could trickle a reply for minutes.
	if listed := slices.DeleteFunc(slices.Clone(ready), func(p *peer) bool { return !p.Listed() }); len(listed) > 0 {
		ready = listed
	}
	c.asking, c.askedAt = ready[rand.N(len(ready))], now
	c.heard, c.heardAt = c.asking.Received(), now
	c.asking.asked.Store(true)
	c.asking.Send(getBlocksCode, encode(d.height()))
	return requestQuiet
}

// announceCaughtUp stops peers from skipping this validator, and recovers what it dropped while behind.
func (d *driver) announceCaughtUp() {
	if d.instance == nil {
		return
	}
	if dropped := d.dropped.Swap(false); dropped || d.catchUp.hurry {
		d.broadcastStatus(dropped)
	}
}

func (n *Node) serveBlocks(p *peer, payload []byte) error {
	var first uint64
	if err := rlp.DecodeBytes(payload, &first); err != nil {
		return err
	}
	var reply blockList
	for number, size := first, 0; len(reply) < maxReplyBlocks && size < replyBytes; number++ {
		certificate, err := n.Chain.Certificate(number)
		if errors.As(err, new(store.PrunedError)) {
			break
		} else if err != nil {
			return err
		} else if certificate == nil {
			break
		}
		record, err := n.Chain.Record(number)
		if err != nil {
			return err
		}
		item := encode(&certifiedBlock{toWire(record.Block), certificate})
		reply, size = append(reply, item), size+len(item)
	}
	p.Send(blocksCode, encode(reply))
	return nil
}

func (n *Node) receiveBlocks(p *peer, payload []byte) error {
	if !p.asked.Swap(false) {
		return nil
	}
	var blocks blockList
	if err := rlp.DecodeBytes(payload, &blocks); err != nil {
		return err
	}
	n.post(event{from: p, blocks: &blocks})
	return nil
}

func (d *driver) importBlocks(from *peer, blocks blockList) {
	if d.catchUp.asking == from {
		d.catchUp.asking = nil
	}
	first := d.height()
	for _, encoded := range blocks {
		block, certificate, err := d.verifyCertified(encoded)
		if errors.Is(err, errHaveBlock) {
			continue
		} else if err != nil {
			log.Warn("Dropping a peer that sent a bad block", "peer", from.Address, "height", d.height(), "err", err)
			from.Close()
			break
		}
		d.noticeOwnBlock(block)
		if err := d.commit(block, certificate); err != nil {
			d.fail(err)
			return
		}
	}
	d.catchUp.hurry = d.height() > first
	d.behind.Store(d.catchUp.hurry && from.head.Load() > d.height()+lagAllowed)
	if !d.catchUp.hurry {
		from.restUntil = time.Now().Add(emptyRest)
		return
	}
	from.restUntil = time.Time{}
	d.startHeight()
}

var errHaveBlock = errors.New("block is already committed")

// verifyCertified accepts only the next block, with a commit certificate from a quorum of the current set.
func (d *driver) verifyCertified(encoded []byte) (*chain.Block, *ibft.Certificate, error) {
	var item certifiedBlock
	if err := rlp.DecodeBytes(encoded, &item); err != nil {
		return nil, nil, err
	}
	if item.Certificate.Height < d.height() {
		return nil, nil, errHaveBlock
	}
	want := ibft.Statement{Phase: ibft.Commit, Height: d.height(), Round: item.Certificate.Round, Hash: item.Block.Header.Hash()}
	if err := d.Chain.Head().Membership.Validators.Verify(d.signer, item.Certificate, want); err != nil {
		return nil, nil, fmt.Errorf("certificate: %w", err)
	}
	block, err := item.Block.block()
	return block, item.Certificate, err
}
