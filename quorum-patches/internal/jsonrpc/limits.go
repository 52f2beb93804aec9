package jsonrpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// MaxMessageBytes bounds a call or a batch as it is sent.
	MaxMessageBytes = 16 << 20
	maxBatchCalls   = 10000
	maxParamsBytes  = 1 << 20

	tinyBytes     = 4 << 10   // is read without asking
	ordinaryBytes = 512 << 10 // a longer message counts as large
	// messageOverhead stands for a goroutine's stack, and for the start of its answer.
	messageOverhead = 16 << 10
	ordinaryBudget  = 12 << 20
	decodingBudget  = 8 << 20
	longAnswers     = 3
	maxFeeds        = 1024
	callsPerSocket  = 256
)

// ErrBusy is the answer to a request that has waited too long for room.
var ErrBusy = Errorf(CodeLimitExceeded, "limit reached: the node is busy with other requests; try again")

var errTooLarge = Errorf(CodeLimitExceeded, "a request may have %d MiB; split the batch", MaxMessageBytes>>20)

// Limits is the room that all clients share.
type Limits struct {
	// Patience is how long a request waits for room. SlowClient is how long a client may leave its answer unread.
	Patience, SlowClient time.Duration

	ordinary, large, decoding, long, feeds *Lane
}

// NewLimits returns the usual limits.
func NewLimits() *Limits {
	return &Limits{
		15 * time.Second, 10 * time.Second,
		NewLane(ordinaryBudget), NewLane(MaxMessageBytes), NewLane(decodingBudget), NewLane(longAnswers), NewLane(maxFeeds),
	}
}

// Lane lets a bounded amount of some work go on at once, in order of arrival.
type Lane = semaphore.Weighted

// NewLane returns a lane of that width.
func NewLane(width int64) *Lane { return semaphore.NewWeighted(width) }

// share is a part of a lane.
type share struct {
	lane  *Lane
	width int64
}

func (s share) release() {
	if s.lane != nil {
		s.lane.Release(s.width)
	}
}

func (l *Limits) take(ctx context.Context, lane *Lane, width int) (share, error) {
	if !lane.TryAcquire(int64(width)) {
		ctx, cancel := context.WithTimeout(ctx, l.Patience)
		defer cancel()
		if lane.Acquire(ctx, int64(width)) != nil {
			return share{}, ErrBusy
		}
	}
	return share{lane, int64(width)}, nil
}

func (l *Limits) roomFor(ctx context.Context, size int) (share, error) {
	if size > ordinaryBytes {
		return l.take(ctx, l.large, min(size+messageOverhead, MaxMessageBytes))
	}
	return l.take(ctx, l.ordinary, size+messageOverhead)
}

// read takes in a message as room becomes free. Size is negative if the client has not told it.
func (l *Limits) read(ctx context.Context, from io.Reader, size int64) (message []byte, room share, err error) {
	steps := []int{tinyBytes, ordinaryBytes, MaxMessageBytes}
	if size > MaxMessageBytes {
		return nil, room, errTooLarge
	} else if size >= 0 {
		steps = []int{int(size)}
	}
	for _, step := range steps {
		if step > tinyBytes {
			larger, err := l.roomFor(ctx, step)
			if room.release(); err != nil {
				return nil, share{}, err
			}
			room = larger
		}
		if step > MaxMessageBytes/4 {
			runtime.GC() // the last message that had this room is garbage, and would lie beside the new one
		}
		// One byte more shows whether the message ends here.
		message = append(make([]byte, 0, step+1), message...)
		for err == nil && len(message) <= step {
			var count int
			count, err = from.Read(message[len(message):cap(message)])
			message = message[:len(message)+count]
		}
		if err != nil && (len(message) <= step || !errors.Is(err, io.EOF)) {
			break
		}
		err = nil
	}
	if err == nil {
		err = errTooLarge
	}
	if !errors.Is(err, io.EOF) {
		room.release()
		return nil, share{}, err
	}
	if spare := cap(message) - len(message); room.lane == nil {
		room, err = l.roomFor(ctx, cap(message))
		return message, room, err
	} else if spare > len(message) {
		message = slices.Clone(message)
		room.lane.Release(int64(spare - 1))
		room.width -= int64(spare - 1)
	}
	return message, room, nil
}

// reserveForDecoding makes room for the values that parameters become, which can be many times their text.
func (r *reply) reserveForDecoding(params []byte) error {
	const valueBytes = 100
	cost := 2*len(params) + valueBytes*bytes.Count(params, []byte(","))
	if len(params) > maxParamsBytes || cost > decodingBudget {
		return Errorf(CodeLimitExceeded, "a call's parameters may have %d MiB and about %d values", maxParamsBytes>>20, 60000)
	} else if cost < messageOverhead/2 {
		return nil
	}
	return r.hold(r.limits.decoding, cost)
}
