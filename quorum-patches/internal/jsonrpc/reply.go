package jsonrpc

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"time"
)

// shortBytes is the longest answer that is made whole before it is sent.
const shortBytes = 16 << 10

// List is a result that is encoded as it is made, an item at a time. Nil is null.
type List func(add func(item any) error) error

// Members is the same for a JSON object. A map[string]any may hold both kinds.
type Members func(add func(key string, value any) error) error

// Text appends a result, or a part of one, that it encodes itself.
type Text func(to []byte) []byte

// Joined is a result in parts, which are written one after the other. Nil is null.
type Joined []any

// Client is who sent a request.
type Client struct{ Address, Origin string }

// outlet is the writing side of a connection.
type outlet interface {
	sync.Locker // one message at a time
	begin(whole bool, size int) (io.WriteCloser, error)
	SetWriteDeadline(time.Time) error
	abort()
}

// reply is one message to a client, with the room that its making takes.
//
// It takes its connection before any lane, and a lane for long answers last. So no two replies
// wait for each other, and a client that does not read holds up little but itself.
type reply struct {
	ctx    context.Context
	limits *Limits
	client Client
	out    outlet
	socket *socket // nil over HTTP
	batch  bool

	owns    bool // the outlet
	held    []share
	long    bool // the present item has a lane for long answers
	items   int
	buffer  []byte
	scratch []byte // for a Text
	start   int    // of the present item in the buffer; negative once a part of it is sent
	stream  io.WriteCloser
	broken  bool
	feeds   []func() // to start once the client has their ids
}

type replyKey struct{}

func newReply(ctx context.Context, limits *Limits, client Client, out outlet) *reply {
	r := &reply{limits: limits, client: client, out: out}
	r.ctx = context.WithValue(ctx, replyKey{}, r)
	r.socket, _ = out.(*socket)
	return r
}

// ClientOf tells a method who has called it.
func ClientOf(ctx context.Context) Client { return ctx.Value(replyKey{}).(*reply).client }

// Hold waits for a place in a lane, and keeps it until the method's result is encoded or counts as a long answer.
func Hold(ctx context.Context, lane *Lane) error {
	r := ctx.Value(replyKey{}).(*reply)
	if r.long || slices.ContainsFunc(r.held, func(s share) bool { return s.lane == lane }) {
		return nil
	}
	return r.hold(lane, 1)
}

func (r *reply) hold(lane *Lane, width int) error {
	r.own()
	taken, err := r.limits.take(r.ctx, lane, width)
	r.held = append(r.held, taken)
	return err
}

func (r *reply) release() {
	for _, taken := range r.held {
		taken.release()
	}
	r.held, r.long = r.held[:0], false
}

func (r *reply) own() {
	if !r.owns {
		r.out.Lock()
		r.owns = true
	}
}

// item adds a value between two texts. After an error, either nothing of it is left or the reply is broken.
func (r *reply) item(before string, value any, after string) error {
	if r.start = len(r.buffer); r.batch && r.items == 0 {
		before = "[" + before
	} else if r.batch {
		before = "," + before
	}
	r.buffer = append(r.buffer, before...)
	err := r.encodeSafely(value)
	r.release()
	if err != nil && r.start >= 0 {
		r.buffer = r.buffer[:r.start]
		return err
	} else if err != nil {
		r.broken = true
		return err
	}
	r.items++
	if r.buffer = append(r.buffer, after...); len(r.buffer) > shortBytes {
		return r.flush(false)
	}
	return nil
}

func (r *reply) refuse(id []byte, cause error) {
	if id == nil {
		id = []byte("null")
	}
	before := `{"jsonrpc":"2.0","id":` + string(id) + `,"error":`
	if !r.broken && r.item(before, asError(cause), "}") != nil && !r.broken {
		r.item(before, ErrBusy, "}") // its data had no room
	}
}

func (r *reply) encodeSafely(value any) (err error) {
	defer survive(&err)
	return r.encode(value)
}

func isLazy(value any) bool {
	switch value.(type) {
	case List, Members, Text, Joined:
		return true
	}
	return false
}

func (r *reply) encode(value any) error {
	separator := ""
	next := func(text string) {
		r.buffer, separator = append(append(r.buffer, separator...), text...), ","
	}
	switch value := value.(type) {
	case List:
		if value == nil {
			return r.encode(nil)
		}
		r.buffer = append(r.buffer, '[')
		err := value(func(item any) error { next(""); return r.encode(item) })
		r.buffer = append(r.buffer, ']')
		return err
	case Members:
		r.buffer = append(r.buffer, '{')
		err := value(func(key string, item any) error { next(`"` + key + `":`); return r.encode(item) })
		r.buffer = append(r.buffer, '}')
		return err
	case Text:
		r.scratch = value(r.scratch[:0])
		return r.write(r.scratch)
	case Joined:
		if value == nil {
			return r.encode(nil)
		}
		for _, part := range value {
			if err := r.encode(part); err != nil {
				return err
			}
		}
		return nil
	case map[string]any:
		for _, member := range value {
			if isLazy(member) {
				return r.encode(membersOf(value))
			}
		}
	}
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return r.write(text)
}

func membersOf(object map[string]any) Members {
	return func(add func(string, any) error) error {
		for _, key := range slices.Sorted(maps.Keys(object)) {
			if err := add(key, object[key]); err != nil {
				return err
			}
		}
		return nil
	}
}

func (r *reply) write(text []byte) error {
	if len(r.buffer)-max(r.start, 0)+len(text) <= shortBytes {
		r.buffer = append(r.buffer, text...)
		return nil
	}
	if !r.long {
		r.own()
		taken, err := r.limits.take(r.ctx, r.limits.long, 1)
		if err != nil {
			return err
		}
		r.release()
		r.held, r.long = append(r.held, taken), true
	}
	if err := r.flush(false); err != nil {
		return err
	}
	for piece := range slices.Chunk(text, shortBytes) {
		if err := r.send(piece); err != nil {
			return err
		}
	}
	return nil
}

var errBroken = errors.New("the client is gone, or too slow")

func (r *reply) flush(last bool) error {
	if r.own(); r.stream == nil && !r.broken {
		var err error
		r.stream, err = r.out.begin(last, len(r.buffer))
		r.broken = err != nil
	}
	err := r.send(r.buffer)
	r.buffer, r.start = r.buffer[:0], -1
	return err
}

func (r *reply) send(text []byte) error {
	if !r.broken {
		r.out.SetWriteDeadline(time.Now().Add(r.limits.SlowClient))
		_, err := r.stream.Write(text)
		r.broken = err != nil
	}
	if r.broken {
		return errBroken
	}
	return nil
}

// finish sends the rest. A client never gets a part of a message and then more: its connection ends.
func (r *reply) finish() {
	r.release()
	if r.batch && r.items > 0 {
		r.buffer = append(r.buffer, ']')
	}
	if r.items > 0 && r.flush(true) == nil {
		r.broken = r.stream.Close() != nil
	}
	if r.broken {
		r.out.abort()
	}
	if r.owns {
		r.out.Unlock()
	}
	for _, start := range r.feeds {
		start()
	}
}
