// Package jsonrpc is a JSON-RPC 2.0 server over HTTP and WebSocket whose memory is bounded, whatever its clients do.
// A request waits for room before it is read, a batch is worked off one call at a time, and a long
// answer is written as it is made. go-ethereum's server holds all of these whole, and any number at once.
package jsonrpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"strings"

	"github.com/ethereum/go-ethereum/log"
)

// Error is a refusal with a code, and perhaps data. Any other error gets the code -32000.
type Error struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
	Data    any    `json:"data,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// Error codes, as Ethereum nodes use them.
const (
	CodeParse          = -32700
	CodeInvalidRequest = -32600
	CodeNoMethod       = -32601
	CodeInvalidParams  = -32602
	CodeInternal       = -32603
	CodeFailed         = -32000
	CodeLimitExceeded  = -32005
)

// Errorf makes an Error without data.
func Errorf(code int, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Server answers the methods that have been registered. Servers that share Limits share their memory.
type Server struct {
	limits  *Limits
	methods map[string]reflect.Value
	feeds   map[string]reflect.Value // by namespace_name, asked for with namespace_subscribe
	modules modules
}

type modules map[string]string

func (m modules) Modules() map[string]string { return m }

// NewServer returns a server that has only rpc_modules.
func NewServer(limits *Limits) *Server {
	s := &Server{limits, map[string]reflect.Value{}, map[string]reflect.Value{}, modules{}}
	s.Register("rpc", s.modules)
	return s
}

var contextType, errorType, feedType = reflect.TypeFor[context.Context](), reflect.TypeFor[error](), reflect.TypeFor[Feed]()

// Register serves a value's exported methods: GetBalance as namespace_getBalance. A method may take a context
// first, and its last parameters are optional if they are pointers. It returns a result, an error, or both.
func (s *Server) Register(namespace string, receiver any) {
	s.modules[namespace] = "1.0"
	value := reflect.ValueOf(receiver)
	for i := range value.NumMethod() {
		name, method, table := value.Type().Method(i).Name, value.Method(i), s.methods
		if method.Type().NumOut() > 0 && method.Type().Out(0) == feedType {
			table = s.feeds
		}
		table[namespace+"_"+strings.ToLower(name[:1])+name[1:]] = method
	}
}

// answer works off one message: a call or a batch.
func (s *Server) answer(r *reply, message []byte) {
	defer r.finish()
	if !json.Valid(message) {
		r.refuse(nil, Errorf(CodeParse, "parse error"))
		return
	}
	if !isList(message) {
		s.answerCall(r, message)
		return
	}
	count := 0
	for range elements(message) {
		count++
	}
	if r.batch = count > 0; count == 0 {
		r.refuse(nil, Errorf(CodeInvalidRequest, "empty batch"))
	}
	for item := range elements(message) {
		if count > maxBatchCalls {
			r.refuse(parseCall(item).ID, Errorf(CodeInvalidRequest, "batch too large: %d calls, limit %d", count, maxBatchCalls))
			return
		}
		if s.answerCall(r, item); r.broken || r.ctx.Err() != nil {
			return
		}
	}
}

func (s *Server) answerCall(r *reply, item []byte) {
	call := parseCall(item)
	if call.name == "" {
		r.refuse(call.ID, Errorf(CodeInvalidRequest, "invalid request"))
		return
	}
	result, err := s.dispatch(r, call)
	log.Debug("Served "+call.name, "client", r.client.Address, "err", err)
	switch {
	case call.ID == nil: // a notification gets no answer
		r.release()
	case err != nil:
		r.refuse(call.ID, err)
	default:
		if err := r.item(`{"jsonrpc":"2.0","id":`+string(call.ID)+`,"result":`, result, "}"); err != nil {
			r.refuse(call.ID, err)
		}
	}
}

func (s *Server) dispatch(r *reply, call call) (any, error) {
	if err := r.reserveForDecoding(call.Params); err != nil {
		return nil, err
	}
	var params [][]byte
	if isList(call.Params) {
		for param := range elements(call.Params) {
			params = append(params, param)
		}
	} else if !isNull(call.Params) {
		return nil, Errorf(CodeInvalidParams, "non-array args")
	}
	switch namespace, action, _ := strings.Cut(call.name, "_"); action {
	case "subscribe":
		return s.subscribe(r, namespace, params)
	case "unsubscribe":
		return invoke(r.ctx, reflect.ValueOf(r.socket.unsubscribe), params)
	}
	method, found := s.methods[call.name]
	if !found {
		return nil, Errorf(CodeNoMethod, "the method %s does not exist/is not available", call.name)
	}
	return invoke(r.ctx, method, params)
}

func invoke(ctx context.Context, method reflect.Value, params [][]byte) (result any, err error) {
	defer survive(&err)
	arguments, err := decodeArguments(ctx, method.Type(), params)
	if err != nil {
		return nil, Errorf(CodeInvalidParams, "%v", err)
	}
	for _, value := range method.Call(arguments) {
		if value.Type() != errorType {
			result = value.Interface()
		} else if !value.IsNil() {
			return nil, value.Interface().(error)
		}
	}
	return result, nil
}

// survive turns a panic into an error, so that no request can end the node.
func survive(err *error) {
	if cause := recover(); cause != nil {
		log.Error("An RPC method crashed", "cause", cause, "stack", string(debug.Stack()))
		*err = Errorf(CodeInternal, "method handler crashed")
	}
}

func asError(err error) Error {
	const longest = 4096 // a message may quote its request
	result := Error{Code: CodeFailed, Message: err.Error()}
	if coded := new(Error); errors.As(err, &coded) {
		result.Code, result.Data = coded.Code, coded.Data
	} else if coded := (interface{ ErrorCode() int })(nil); errors.As(err, &coded) {
		result.Code = coded.ErrorCode()
	}
	result.Message = result.Message[:min(len(result.Message), longest)]
	return result
}
