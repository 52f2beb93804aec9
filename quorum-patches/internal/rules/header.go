package rules

import (
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
)

// MaxClockLead is how far a new block's time may be ahead of a voter's clock.
const MaxClockLead = 15 * time.Second

// MaxClockLag is how far it may be behind. It is longer, as the block must be built and sent first.
const MaxClockLag = 30 * time.Second

// IstanbulDigest is the mixHash by which tools recognise an IBFT chain.
var IstanbulDigest = common.HexToHash("0x63746963616c2062797a616e74696e65206661756c7420746f6c6572616e6365")

// Reasons to refuse a header.
var (
	ErrHeader = errors.New("invalid header")
	ErrStale  = errors.New("block is from the past")
	ErrFuture = errors.New("block is from the future")
)

// NewHeader starts the child of parent. Execution fills in the roots, the bloom and the gas used.
// Time never goes back, whatever the builder's clock says.
func NewHeader(parent *types.Header, builder common.Address, extra Extra) *types.Header {
	extra.UnixMilli = max(extra.UnixMilli, unixMilli(parent))
	return &types.Header{
		ParentHash: parent.Hash(),
		UncleHash:  types.EmptyUncleHash,
		Coinbase:   builder,
		Difficulty: new(big.Int), // anything else would turn Shanghai off
		Number:     new(big.Int).Add(parent.Number, common.Big1),
		GasLimit:   parent.GasLimit,
		Time:       extra.UnixMilli / 1000,
		Extra:      extra.Encode(),
		MixDigest:  IstanbulDigest,
		BaseFee:    new(big.Int),
		// A withdrawal would mint ether.
		WithdrawalsHash: &types.EmptyWithdrawalsHash,
	}
}

func unixMilli(header *types.Header) uint64 {
	extra, _ := DecodeExtra(header.Extra) // if malformed, the seconds still hold
	return max(extra.UnixMilli, header.Time*1000)
}

// Verify checks all that execution does not. A builder chooses only the time
// and the ballot, so the header must equal the one rebuilt from those.
func Verify(header, parent *types.Header, validators ibft.Validators) (Extra, error) {
	extra, err := DecodeExtra(header.Extra)
	if err != nil {
		return Extra{}, fmt.Errorf("%w: %w", ErrHeader, err)
	}
	if !validators.Contains(header.Coinbase) {
		return Extra{}, fmt.Errorf("%w: builder %s is not a validator", ErrHeader, header.Coinbase)
	}
	if header.GasUsed > header.GasLimit {
		return Extra{}, fmt.Errorf("%w: gas used %d is over the limit %d", ErrHeader, header.GasUsed, header.GasLimit)
	}
	extra.Validators = validators
	want := NewHeader(parent, header.Coinbase, extra)
	want.Root, want.TxHash, want.ReceiptHash = header.Root, header.TxHash, header.ReceiptHash
	want.Bloom, want.GasUsed = header.Bloom, header.GasUsed
	if want.Hash() != header.Hash() {
		return Extra{}, fmt.Errorf("%w: its parent, number, time, validators or fixed fields do not follow from block %d",
			ErrHeader, parent.Number)
	}
	return extra, nil
}

// VerifyClock refuses a block that would push the chain's time ahead of now. A block at its
// parent's time always passes, so the chain goes on even if its time is ahead of every clock.
func VerifyClock(header, parent *types.Header, now time.Time) error {
	limit := uint64(max(now.Add(MaxClockLead).Unix(), 0))
	if header.Time > max(limit, parent.Time) {
		return fmt.Errorf("%w: its time is %d and the local clock says %d; check both clocks", ErrFuture, header.Time, now.Unix())
	}
	return nil
}

// VerifyRecent refuses a block that would hold the chain's time back, and so let transactions pass a deadline.
func VerifyRecent(header *types.Header, now time.Time) error {
	if header.Time < uint64(max(now.Add(-MaxClockLag).Unix(), 0)) {
		return fmt.Errorf("%w: its time is %d and the local clock says %d; check both clocks", ErrStale, header.Time, now.Unix())
	}
	return nil
}
