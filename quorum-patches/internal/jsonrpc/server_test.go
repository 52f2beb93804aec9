package jsonrpc

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

type sample struct{ lane *Lane }

func (sample) Echo(text string, times *int) string {
	if times == nil {
		return text
	}
	return strings.Repeat(text, *times)
}

func (sample) Crash() { panic("on purpose") }

func (s sample) Count(ctx context.Context, to int, fail bool) (List, error) {
	return func(add func(any) error) (err error) {
		for i := 0; i < to && err == nil; i++ {
			err = add(i)
		}
		if fail {
			return errors.New("failed")
		}
		return err
	}, Hold(ctx, s.lane)
}

type fixture struct {
	*testing.T
	url    string
	limits *Limits
	lane   *Lane
}

func start(t *testing.T) fixture {
	limits, lane := NewLimits(), NewLane(1)
	server := NewServer(limits)
	server.Register("t", sample{lane})
	routes := http.NewServeMux()
	routes.Handle("/", server)
	routes.Handle("/ws", server.WebSocket(nil))
	running := httptest.NewServer(routes)
	t.Cleanup(func() {
		running.Close()
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		for lane, width := range map[*Lane]int64{lane: 1, limits.ordinary: ordinaryBudget, limits.large: MaxMessageBytes, limits.decoding: decodingBudget, limits.long: longAnswers} {
			if lane.Acquire(ctx, width) != nil {
				t.Errorf("the lane of width %d was not given back", width)
			}
		}
	})
	return fixture{t, running.URL, limits, lane}
}

func (f fixture) post(body string) (string, error) {
	response, err := http.Post(f.url, "application/json", strings.NewReader(body))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return string(text), err
}

func (f fixture) overSocket(body string) (string, error) {
	socket, _, err := websocket.DefaultDialer.Dial("ws"+f.url[4:]+"/ws", nil)
	if err != nil {
		return "", err
	}
	defer socket.Close()
	socket.WriteMessage(websocket.TextMessage, []byte(body))
	_, text, err := socket.ReadMessage()
	return string(text), err
}

func request(method, params string) string {
	return `{"jsonrpc":"2.0","id":7,"method":"t_` + method + `","params":` + params + `}`
}

func TestAnswers(t *testing.T) {
	f, echo := start(t), request("echo", `["a\\\"],{"]`)
	for _, c := range [][2]string{
		{echo, `{"jsonrpc":"2.0","id":7,"result":"a\\\"],{"}`},
		{echo + strings.Repeat(" ", tinyBytes-len(echo)), `"result"`},
		{echo + strings.Repeat(" ", tinyBytes+1-len(echo)), `"result"`},
		{echo + strings.Repeat(" ", ordinaryBytes+1-len(echo)), `"result"`},
		{" [ " + request("echo", `["a", 2]`) + `, {"jsonrpc":"2.0","method":"t_echo"}, 1, null]`, `"aa"},{"jsonrpc":"2.0","id":null,"error":{"code":-32600`},
		{"[" + strings.Repeat(request("count", "[9000,false]")+",", 3) + echo + "]", `8999]},{"jsonrpc"`},
		{"[" + strings.Repeat(echo+",", maxBatchCalls) + echo + "]", "batch too large"},
		{"[]", "empty batch"},
		{"{", "-32700"},
		{request("absent", "[]"), "-32601"},
		{request("echo", "[null]"), "missing value for required argument 0"},
		{request("echo", "[1]"), "invalid argument 0"},
		{request("echo", `["a",1,1]`), "too many arguments"},
		{request("echo", `{}`), "non-array"},
		{request("echo", `["`+strings.Repeat("a", maxParamsBytes)+`"]`), "parameters may have"},
		{request("crash", "null"), "crashed"},
		{request("count", "[3,true]"), `"id":7,"error":{"code":-32000,"message":"failed"}}`},
	} {
		for _, send := range []func(string) (string, error){f.post, f.overSocket} {
			if got, err := send(c[0]); err != nil || !strings.Contains(got, c[1]) || !json.Valid([]byte(got)) {
				t.Errorf("%.80s gave %.200s, %v", c[0], got, err)
			}
		}
	}
}

func TestAnAnswerThatFailsHalfWayEndsTheConnection(t *testing.T) {
	f := start(t)
	for _, send := range []func(string) (string, error){f.post, f.overSocket} {
		if _, err := send(request("count", "[20000,true]")); err == nil {
			t.Error("a part passed for the whole")
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	f := start(t)
	f.limits.Patience = 10 * time.Millisecond
	if _, err := f.overSocket(strings.Repeat(" ", MaxMessageBytes+1)); err == nil || !strings.Contains(err.Error(), "split the batch") {
		t.Errorf("too large: %v", err)
	}
	for lane, width := range map[*Lane]int64{f.lane: 1, f.limits.long: longAnswers, f.limits.ordinary: ordinaryBudget} {
		lane.Acquire(t.Context(), width)
		got, err := f.post(request("count", "[20000,false]"))
		if lane.Release(width); !strings.Contains(got, "busy") {
			t.Errorf("a full lane of width %d gave %.80s, %v", width, got, err)
		}
	}
}

func TestOrigins(t *testing.T) {
	for rule, want := range map[string]bool{
		"*": true, "panel.test": true, "panel.test:8080": true, "https://Panel.test": true,
		"http://panel.test": false, "panel.test:80": false, "test": false, "": false,
	} {
		if allows(rule, "https://panel.test:8080") != want {
			t.Errorf("%q: want %v", rule, want)
		}
	}
}
