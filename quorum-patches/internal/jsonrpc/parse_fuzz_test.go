package jsonrpc

import (
	"bytes"
	"encoding/json"
	"slices"
	"testing"
)

func FuzzElements(f *testing.F) {
	f.Add([]byte(` [1 , "a\\\",]", {"id": [2, {}]}, [], null] `))
	f.Add([]byte(`[ ]`))
	f.Fuzz(func(t *testing.T, text []byte) {
		var want []json.RawMessage
		if !isList(text) || json.Unmarshal(text, &want) != nil {
			return
		}
		got := slices.Collect(elements(text))
		if !slices.EqualFunc(got, want, func(a []byte, b json.RawMessage) bool { parseCall(a); return bytes.Equal(a, b) }) {
			t.Fatalf("%q, want %q", got, want)
		}
	})
}
