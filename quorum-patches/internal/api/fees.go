package api

import (
	"slices"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/rpc"
)

const (
	maxFeeHistory  = 1024
	maxPercentiles = 100
)

// feeAPI tells clients that gas is free. A price buys no priority, so every advice is zero.
type feeAPI struct{ backend }

func (feeAPI) GasPrice() hexutil.Uint64             { return 0 }
func (feeAPI) MaxPriorityFeePerGas() hexutil.Uint64 { return 0 }

func (a feeAPI) FeeHistory(blocks math.HexOrDecimal64, newest rpc.BlockNumber, percentiles *[]float64) (object, error) {
	last := a.height(newest)
	if last > a.node.Chain.Head().Number {
		return nil, errNoHeader
	}
	count := min(uint64(blocks), maxFeeHistory, last+1-min(last, a.node.Chain.Floor()))
	first := last + 1 - count
	ratios := make([]float64, count)
	for i := range ratios {
		header, err := a.node.Chain.Header(first + uint64(i))
		if err != nil {
			return nil, err
		}
		ratios[i] = float64(header.GasUsed) / float64(header.GasLimit)
	}
	history := object{"oldestBlock": hexutil.Uint64(first), "baseFeePerGas": make([]hexutil.Uint64, count+1), "gasUsedRatio": ratios}
	if percentiles != nil && len(*percentiles) > 0 {
		if len(*percentiles) > maxPercentiles {
			return nil, invalidParams("ask for at most 100 percentiles")
		}
		history["reward"] = slices.Repeat([][]hexutil.Uint64{make([]hexutil.Uint64, len(*percentiles))}, int(count))
	}
	return history, nil
}
