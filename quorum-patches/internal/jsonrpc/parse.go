package jsonrpc

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"reflect"
)

const maxNameBytes = 1024 // of a method or an id

// view is a part of a message, not a copy of it.
type view []byte

func (v *view) UnmarshalJSON(data []byte) error {
	*v = data
	return nil
}

type call struct {
	Version view `json:"jsonrpc"`
	ID      view `json:"id"`
	Method  view `json:"method"`
	Params  view `json:"params"`

	name string // empty if the call is malformed
}

func parseCall(item []byte) (c call) {
	if json.Unmarshal(item, &c) != nil || len(c.ID) > maxNameBytes || c.ID != nil && (c.ID[0] == '{' || c.ID[0] == '[') {
		return call{}
	}
	if string(c.Version) != `"2.0"` || len(c.Method) > maxNameBytes || json.Unmarshal(c.Method, &c.name) != nil {
		c.name = ""
	}
	return c
}

func isList(value []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(value), []byte("[")) }
func isNull(value []byte) bool { return len(value) == 0 || string(value) == "null" }

// elements splits a valid JSON list without copying it.
func elements(list []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		list := bytes.TrimSpace(list)
		list = bytes.TrimSpace(list[1 : len(list)-1])
		start, depth, quoted := 0, 0, false
		for i := 0; i < len(list); i++ {
			switch c := list[i]; {
			case c == '\\':
				i++
			case c == '"':
				quoted = !quoted
			case quoted:
			case c == '[' || c == '{':
				depth++
			case c == ']' || c == '}':
				depth--
			case c == ',' && depth == 0:
				if !yield(bytes.TrimSpace(list[start:i])) {
					return
				}
				start = i + 1
			}
		}
		if len(list) > 0 {
			yield(bytes.TrimSpace(list[start:]))
		}
	}
}

func decodeArguments(ctx context.Context, method reflect.Type, params [][]byte) (arguments []reflect.Value, err error) {
	if method.NumIn() > 0 && method.In(0) == contextType {
		arguments = append(arguments, reflect.ValueOf(ctx))
	}
	wanted := method.NumIn() - len(arguments)
	if len(params) > wanted {
		return nil, fmt.Errorf("too many arguments, want at most %d", wanted)
	}
	for i := range wanted {
		argument := reflect.New(method.In(len(arguments)))
		if i < len(params) && !isNull(params[i]) {
			if err := json.Unmarshal(params[i], argument.Interface()); err != nil {
				return nil, fmt.Errorf("invalid argument %d: %w", i, err)
			}
		} else if argument.Elem().Kind() != reflect.Pointer {
			return nil, fmt.Errorf("missing value for required argument %d", i)
		}
		arguments = append(arguments, argument.Elem())
	}
	return arguments, nil
}
