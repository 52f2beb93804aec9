package rules

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
)

func FuzzExtra(f *testing.F) {
	for _, ballot := range []*Ballot{nil, {common.Address{3}, true}, {common.Address{1}, false}} {
		f.Add(Extra{UnixMilli: 1 << 40, Validators: ibft.Validators{{1}, {2}}, Ballot: ballot}.Encode())
	}
	f.Add(make([]byte, 117))
	f.Fuzz(func(t *testing.T, data []byte) {
		extra, err := DecodeExtra(data)
		if err != nil {
			if !errors.Is(err, ErrExtra) {
				t.Fatal(err)
			}
			return
		}
		encoded := extra.Encode()
		again, err := DecodeExtra(encoded)
		if err != nil || !reflect.DeepEqual(again, extra) || !bytes.Equal(again.Encode(), encoded) || len(encoded) > len(data)+2 {
			t.Fatalf("%+v came back as %+v (%v)", extra, again, err)
		}
	})
}
