package jsonrpc

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/log"
	"github.com/gorilla/websocket"
)

const (
	pingInterval = 30 * time.Second // keeps proxies from ending a quiet socket
	// ReadTimeout is how long a client may take over one message.
	ReadTimeout = 5 * time.Minute
)

// Feed is a subscription. It runs until its context ends; if it fails before, its socket is closed.
// It is always run, so it can free what its method took.
type Feed func(ctx context.Context, notify Notify) error

// Notify sends what produce returns, unless that is nil. Produce may use Hold.
type Notify func(produce func(context.Context) (any, error)) error

// socket is one WebSocket connection.
type socket struct {
	sync.Mutex
	*websocket.Conn
	ctx     context.Context
	abandon context.CancelFunc
	feeds   sync.Map // id -> context.CancelFunc
}

func (s *socket) begin(bool, int) (io.WriteCloser, error) { return s.NextWriter(websocket.TextMessage) }
func (s *socket) abort()                                  { s.abandon(); s.Close() }

// WebSocket serves sockets until their request's context ends. Web pages must come from one of the origins.
func (s *Server) WebSocket(origins []string) http.Handler {
	if len(origins) == 0 {
		name, _ := os.Hostname()
		origins = []string{"http://localhost", "http://" + name}
	}
	upgrader := websocket.Upgrader{ReadBufferSize: 1024, WriteBufferSize: shortBytes, WriteBufferPool: new(sync.Pool)}
	upgrader.CheckOrigin = func(request *http.Request) bool {
		_, fromPage := request.Header["Origin"]
		return !fromPage || slices.ContainsFunc(origins, func(rule string) bool { return allows(rule, request.Header.Get("Origin")) })
	}
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		conn, err := upgrader.Upgrade(w, request, nil)
		if err != nil {
			return
		}
		link := &socket{Conn: conn}
		link.ctx, link.abandon = context.WithCancel(request.Context())
		defer link.abort()
		go link.keepAlive()
		err = s.serveSocket(link, clientOf(request))
		if refusal := new(Error); errors.As(err, &refusal) {
			link.say(websocket.ClosePolicyViolation, refusal.Message)
		}
	})
}

// allows compares the parts that a rule names: "*", or [scheme://]host[:port].
func allows(rule, origin string) bool {
	if rule == "*" {
		return true
	} else if !strings.Contains(rule, "://") {
		rule = "//" + rule
	}
	want, ruleErr := url.Parse(strings.ToLower(rule))
	got, err := url.Parse(strings.ToLower(origin))
	return ruleErr == nil && err == nil && want.Hostname() != "" && want.Hostname() == got.Hostname() &&
		(want.Scheme == "" || want.Scheme == got.Scheme) && (want.Port() == "" || want.Port() == got.Port())
}

func (s *socket) say(code int, reason string) {
	const longest = 120
	s.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(code, reason[:min(len(reason), longest)]), time.Now().Add(time.Second))
}

func (s *socket) keepAlive() {
	for ticks := time.Tick(pingInterval); ; {
		select {
		case <-ticks:
			s.WriteControl(websocket.PingMessage, nil, time.Now().Add(pingInterval))
		case <-s.ctx.Done():
			s.say(websocket.CloseNormalClosure, "")
			s.Close()
			return
		}
	}
}

func (s *Server) serveSocket(link *socket, client Client) error {
	running := NewLane(callsPerSocket)
	for running.Acquire(link.ctx, 1) == nil {
		link.SetReadDeadline(time.Time{})
		_, from, err := link.NextReader()
		if err != nil {
			return err
		}
		link.SetReadDeadline(time.Now().Add(ReadTimeout))
		message, room, err := s.limits.read(link.ctx, from, -1)
		if err != nil {
			return err
		}
		go func() {
			defer running.Release(1)
			defer room.release()
			s.answer(newReply(link.ctx, s.limits, client, link), message)
		}()
	}
	return nil
}

// NewID returns a name for a subscription or a filter, as a hex number without leading zeros.
func NewID() string {
	var id [16]byte
	rand.Read(id[:])
	id[0] |= 0x10
	return fmt.Sprintf("0x%x", id)
}

func (s *Server) subscribe(r *reply, namespace string, params [][]byte) (any, error) {
	var name string
	if r.socket == nil {
		return nil, Errorf(CodeNoMethod, "notifications not supported")
	} else if len(params) == 0 || json.Unmarshal(params[0], &name) != nil {
		return nil, Errorf(CodeInvalidParams, "expected subscription name as first argument")
	}
	method, found := s.feeds[namespace+"_"+name]
	if !found {
		return nil, Errorf(CodeNoMethod, "no %q subscription in %s namespace", name, namespace)
	} else if !s.limits.feeds.TryAcquire(1) {
		return nil, Errorf(CodeLimitExceeded, "the node has %d subscriptions; end some", maxFeeds)
	}
	feed, err := invoke(r.ctx, method, params[1:])
	if err != nil {
		s.limits.feeds.Release(1)
		return nil, err
	}
	id, link, client := NewID(), r.socket, r.client
	ctx, cancel := context.WithCancel(link.ctx)
	link.feeds.Store(id, cancel)
	before := fmt.Sprintf(`{"jsonrpc":"2.0","method":"%s_subscription","params":{"subscription":"%s","result":`, namespace, id)
	notify := func(produce func(context.Context) (any, error)) error {
		notice := newReply(ctx, s.limits, client, link)
		value, err := produce(notice.ctx)
		if value != nil && err == nil && ctx.Err() == nil {
			err = notice.item(before, value, "}}")
		}
		notice.finish()
		return errors.Join(err, ctx.Err())
	}
	run := func() (err error) {
		defer survive(&err)
		return feed.(Feed)(ctx, notify)
	}
	r.feeds = append(r.feeds, func() {
		go func() {
			defer s.limits.feeds.Release(1)
			if err := run(); err != nil && ctx.Err() == nil {
				log.Debug("Closing a subscriber", "client", client.Address, "err", err)
				link.say(websocket.CloseTryAgainLater, err.Error())
				link.abort()
			}
		}()
	})
	return id, nil
}

func (s *socket) unsubscribe(id string) (bool, error) {
	if s != nil {
		if cancel, found := s.feeds.LoadAndDelete(id); found {
			cancel.(context.CancelFunc)()
			return true, nil
		}
	}
	return false, errors.New("subscription not found")
}
