package api

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

func FuzzFilter(f *testing.F) {
	address, topic := fmt.Sprintf("%q", common.Address{1}.Hex()), fmt.Sprintf("%q", common.Hash{2}.Hex())
	f.Add(`{"fromBlock": "earliest", "toBlock": "0x9", "address": ` + address + `, "topics": [null, [` + topic + `, null], ` + topic + `]}`)
	f.Add(`{"blockHash": ` + topic + `, "address": [], "topics": [[` + topic + `], [], [], [], []]}`)
	f.Add(`{"address": [` + strings.Repeat("null,", maxAlternatives) + `null]}`)
	f.Fuzz(func(t *testing.T, text string) {
		var c, again criteria
		if json.Unmarshal([]byte(text), &c) != nil || c.check() != nil {
			return
		}
		encoded, err := json.Marshal(c)
		if err != nil || json.Unmarshal(encoded, &again) != nil || !reflect.DeepEqual(c, again) {
			t.Fatalf("%+v came back as %+v (%v)", c, again, err)
		}
		wanted := &types.Log{Topics: make([]common.Hash, len(c.Topics))}
		longest := len(c.Address)
		if longest > 0 {
			wanted.Address = c.Address[longest-1]
		}
		for i, alternatives := range c.Topics {
			if longest = max(longest, len(alternatives)); len(alternatives) > 0 {
				wanted.Topics[i] = alternatives[0]
			}
		}
		if longest > maxAlternatives || len(c.Topics) > maxTopics {
			t.Fatalf("%d topics, and up to %d alternatives", len(c.Topics), longest)
		}
		if !c.Matches(wanted) || !c.MayBeIn(types.CreateBloom(&types.Receipt{Logs: []*types.Log{wanted}})) {
			t.Fatalf("%+v misses %+v", c, wanted)
		}
	})
}

// A key may be given twice, which must not get a list past its limit.
func FuzzFilterWithARepeatedKey(f *testing.F) {
	f.Add(uint16(1), uint16(2))
	f.Add(uint16(maxAlternatives), uint16(maxAlternatives))
	f.Fuzz(func(t *testing.T, first, second uint16) {
		list := func(count uint16) []byte {
			encoded, _ := json.Marshal(make([]common.Address, count%(2*maxAlternatives)))
			return encoded
		}
		var c criteria
		err := json.Unmarshal(fmt.Appendf(nil, `{"address": %s, "address": %s}`, list(first), list(second)), &c)
		if err == nil && c.check() == nil && len(c.Address) > maxAlternatives {
			t.Fatalf("%d alternatives", len(c.Address))
		}
	})
}

func FuzzCallArguments(f *testing.F) {
	f.Add(`{"gas": "0xffffffffffffffff", "value": "0x1", "data": "0x01", "input": "0x01", "gasPrice": "0x0"}`)
	f.Add(`{"to": null, "maxFeePerGas": "0x2", "maxPriorityFeePerGas": "0x1", "accessList": []}`)
	f.Fuzz(func(t *testing.T, text string) {
		const gasLimit = 1 << 20
		var args callArgs
		if json.Unmarshal([]byte(text), &args) != nil {
			return
		}
		m, err := args.message(gasLimit)
		if err == nil && (m.GasLimit == 0 || m.GasLimit > gasLimit || m.Value == nil || m.GasFeeCap == nil || m.GasTipCap == nil) {
			t.Fatalf("%+v", m)
		}
	})
}
