package node

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/chain"
)

// Message codes, from revision 2.
const (
	questionCode = 12 // question
	answerCode   = 13 // answer
)

// What a question asks for, and the type that answers it.
const (
	wantRange   = iota // blockRange
	wantProofs         // []chain.Proof, from First up to Block
	wantSummary        // chain.Summary of the snapshot at Block
	wantPage           // chain.Page of it, at Cursor
)

type question struct {
	ID, Want     uint64
	Block, First uint64
	Cursor       []byte
}

type answer struct {
	ID      uint64
	Refusal string
	Result  []byte // RLP
}

type blockRange struct{ Floor, Head uint64 }

// snapshots is a node's part in handing over snapshots, on either side.
type snapshots struct {
	reading sync.Mutex // one snapshot is read at a time
	serving sync.Map   // of the peers with a question under way
	awaited sync.Map   // awaitedAnswer -> chan answer
	joining atomic.Bool
}

type awaitedAnswer struct {
	from common.Address
	id   uint64
}

// serveQuestion answers in the background, as a summary takes longer than a link may be left unread.
func (n *Node) serveQuestion(p *peer, payload []byte) error {
	var q question
	if len(payload) > 256 {
		return errors.New("the question is too long")
	} else if err := rlp.DecodeBytes(payload, &q); err != nil {
		return err
	}
	if q.Want == wantRange {
		p.Send(answerCode, encode(answer{ID: q.ID, Result: encode(blockRange{n.Chain.Floor(), n.Chain.Head().Number})}))
		return nil
	}
	if _, busy := n.snapshots.serving.LoadOrStore(p.Address, nil); busy {
		p.Send(answerCode, encode(answer{ID: q.ID, Refusal: "an earlier question is under way"}))
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		select {
		case <-p.Closed():
			cancel()
		case <-ctx.Done():
		}
	}()
	go func() {
		defer cancel()
		n.snapshots.reading.Lock()
		defer n.snapshots.reading.Unlock()
		reply := answer{ID: q.ID}
		if result, err := n.readSnapshot(ctx, q); err != nil {
			log.Debug("Cannot serve a snapshot", "peer", p.Address, "err", err)
			reply.Refusal = err.Error()
		} else {
			reply.Result = encode(result)
		}
		n.snapshots.serving.Delete(p.Address)
		p.Send(answerCode, encode(reply))
	}()
	return nil
}

func (n *Node) readSnapshot(ctx context.Context, q question) (any, error) {
	// The asker has the block's number from another node, which may have been a moment ahead.
	if head := n.Chain.Head(); head.Number < q.Block && q.Block < head.Number+chain.KeptBlocks {
		time.Sleep(time.Second)
	}
	switch q.Want {
	case wantProofs:
		return n.Chain.Proofs(q.First, q.Block)
	case wantSummary:
		return n.Chain.Summarise(ctx, q.Block)
	case wantPage:
		return n.Chain.Page(ctx, q.Block, q.Cursor)
	}
	return nil, errors.New("unknown question")
}

func (n *Node) receiveAnswer(p *peer, payload []byte) error {
	var a answer
	if err := rlp.DecodeBytes(payload, &a); err != nil {
		return err
	}
	if waiter, found := n.snapshots.awaited.LoadAndDelete(awaitedAnswer{p.Address, a.ID}); found {
		waiter.(chan answer) <- a
	}
	return nil
}

// ask puts a question to a peer, and decodes its answer.
func (n *Node) ask(ctx context.Context, p *peer, q question, patience time.Duration, into any) error {
	q.ID = rand.Uint64()
	key, waiter := awaitedAnswer{p.Address, q.ID}, make(chan answer, 1)
	n.snapshots.awaited.Store(key, waiter)
	defer n.snapshots.awaited.Delete(key)
	p.Send(questionCode, encode(q))
	select {
	case a := <-waiter:
		if a.Refusal != "" {
			return errors.New(a.Refusal[:min(len(a.Refusal), 300)])
		}
		return rlp.DecodeBytes(a.Result, into)
	case <-time.After(patience):
		return errors.New("no answer")
	case <-p.Closed():
		return errors.New("the link has ended")
	case <-ctx.Done():
		return ctx.Err()
	}
}
