package rules

import (
	"errors"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
)

var (
	four     = ibft.Validators{{2}, {3}, {4}, {5}}
	newcomer = common.Address{1}
	parent   = NewHeader(&types.Header{Number: big.NewInt(6), GasLimit: 1000}, four[0], Extra{UnixMilli: 5500, Validators: four})
)

func child(unixMilli uint64) *types.Header {
	return NewHeader(parent, four[1], Extra{UnixMilli: unixMilli, Validators: four, Ballot: &Ballot{newcomer, true}})
}

func TestAnHonestHeaderPassesWithItsBallot(t *testing.T) {
	for _, add := range []bool{true, false} {
		header := NewHeader(parent, four[1], Extra{UnixMilli: 5501, Validators: four, Ballot: &Ballot{newcomer, add}})
		extra, err := Verify(header, parent, four)
		if err != nil || *extra.Ballot != (Ballot{newcomer, add}) || extra.UnixMilli != 5501 || header.Time != parent.Time {
			t.Fatalf("%+v, %v", extra, err)
		}
	}
}

func TestEveryFixedFieldIsChecked(t *testing.T) {
	one := uint64(1)
	for name, spoil := range map[string]func(*types.Header){
		"parent":          func(h *types.Header) { h.ParentHash[0]++ },
		"number":          func(h *types.Header) { h.Number = big.NewInt(9) },
		"builder":         func(h *types.Header) { h.Coinbase = newcomer },
		"uncles":          func(h *types.Header) { h.UncleHash[0]++ },
		"difficulty":      func(h *types.Header) { h.Difficulty = big.NewInt(1) },
		"gas limit":       func(h *types.Header) { h.GasLimit++ },
		"gas used":        func(h *types.Header) { h.GasUsed = h.GasLimit + 1 },
		"seconds":         func(h *types.Header) { h.Time++ },
		"time going back": func(h *types.Header) { h.Extra = Extra{UnixMilli: 5499, Validators: four}.Encode() },
		"validators":      func(h *types.Header) { h.Extra = Extra{UnixMilli: 5600, Validators: four[1:]}.Encode() },
		"vanity":          func(h *types.Header) { h.Extra[5]++ },
		"round":           func(h *types.Header) { h.Extra[len(h.Extra)-2] = 1 },
		"no extra":        func(h *types.Header) { h.Extra = nil },
		"mix hash":        func(h *types.Header) { h.MixDigest[0]++ },
		"nonce":           func(h *types.Header) { h.Nonce[0]++ },
		"base fee":        func(h *types.Header) { h.BaseFee = big.NewInt(1) },
		"withdrawals":     func(h *types.Header) { h.WithdrawalsHash = &common.Hash{1} },
		"no withdrawals":  func(h *types.Header) { h.WithdrawalsHash = nil },
		"blobs":           func(h *types.Header) { h.BlobGasUsed = &one },
	} {
		header := child(5600)
		spoil(header)
		if _, err := Verify(header, parent, four); !errors.Is(err, ErrHeader) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestClocks(t *testing.T) {
	now := time.Unix(100, 0)
	if err := VerifyClock(child(115_999), parent, now); err != nil {
		t.Errorf("a small lead: %v", err)
	}
	if err := VerifyClock(child(116_000), parent, now); !errors.Is(err, ErrFuture) {
		t.Errorf("a large lead: %v", err)
	}
	slow := child(0)
	if _, err := Verify(slow, parent, four); errors.Join(err, VerifyClock(slow, parent, time.Unix(-99, 0))) != nil {
		t.Error("a builder and a voter whose clocks are in the past must still agree")
	}
}

func vote(m Membership, firstBlock uint64, ballot Ballot, voters ...common.Address) Membership {
	for i, voter := range voters {
		m = m.After(firstBlock+uint64(i), 100, voter, &ballot)
	}
	return m
}

func TestMoreThanHalfOfTheValidatorsDecide(t *testing.T) {
	half := vote(Membership{Validators: four}, 1, Ballot{newcomer, true}, four[0], four[1], four[1], four[0])
	if len(half.Validators) != 4 || len(half.Open) != 2 {
		t.Fatalf("after two voters: %+v", half)
	}
	five := vote(half, 5, Ballot{newcomer, true}, four[2])
	if !slices.Equal(five.Validators, append(ibft.Validators{newcomer}, four...)) || len(five.Open) != 0 || len(half.Open) != 2 {
		t.Fatalf("after three voters: %+v", five)
	}
	dropped := vote(vote(five, 6, Ballot{four[3], false}, newcomer), 7, Ballot{newcomer, false}, four[:3]...)
	if !slices.Equal(dropped.Validators, four) || len(dropped.Open) != 0 {
		t.Fatalf("a dropped validator's ballots must go with it: %+v", dropped)
	}
}

func TestBallotsLapseAtTheEpoch(t *testing.T) {
	if m := vote(Membership{Validators: four}, 98, Ballot{newcomer, true}, four[:3]...); len(m.Validators) != 4 || len(m.Open) != 1 {
		t.Fatalf("%+v", m)
	}
}

func TestTheSetNeverEmptiesAndTheTallyIsBounded(t *testing.T) {
	if m := vote(Membership{Validators: four[:1]}, 1, Ballot{four[0], false}, four[0]); len(m.Validators) != 1 {
		t.Fatalf("%+v", m)
	}
	m := Membership{Validators: four}
	for i := range byte(90) {
		m = vote(m, 1, Ballot{common.Address{9, i}, true}, four[0])
	}
	if len(m.Open) != MaxOpenPerVoter || m.Open[len(m.Open)-1].Candidate != (common.Address{9, 89}) {
		t.Fatalf("%d open ballots", len(m.Open))
	}
}
