package chain

import (
	"bytes"
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/signed"
)

// A receipt is made, and stored, with only its status, the gas used so far and its logs. The rest follows from the block.

// summarise gives each receipt its type and its bloom, which the header covers, and returns the block's bloom.
func summarise(txs signed.Txs, receipts types.Receipts) (all types.Bloom) {
	// A block's logs mostly name the same few contracts, events and homes.
	known := map[string][3]uint16{}
	enter := func(bloom *types.Bloom, item []byte) {
		bits, found := known[string(item)]
		if !found {
			hash := crypto.Keccak256Hash(item)
			for i := range bits {
				bits[i] = binary.BigEndian.Uint16(hash[2*i:]) % types.BloomBitLength
			}
			known[string(item)] = bits
		}
		for _, bit := range bits {
			place, mask := types.BloomByteLength-1-bit/8, byte(1)<<(bit%8)
			bloom[place] |= mask
			all[place] |= mask
		}
	}
	for i, receipt := range receipts {
		receipt.Type = txs[i].Type()
		for _, log := range receipt.Logs {
			enter(&receipt.Bloom, log.Address[:])
			for j := range log.Topics {
				enter(&receipt.Bloom, log.Topics[j][:])
			}
		}
	}
	return all
}

// newRecord tells summarised receipts and their logs where they stand.
func (c *Chain) newRecord(block *Block, senders []common.Address, receipts types.Receipts) *Record {
	number, gas, logs := block.Number(), uint64(0), uint(0)
	for i, receipt := range receipts {
		tx := block.Txs[i]
		receipt.TxHash, receipt.TransactionIndex = tx.Hash(), uint(i)
		receipt.BlockHash, receipt.BlockNumber = block.Hash(), block.Header.Number
		receipt.GasUsed, gas = receipt.CumulativeGasUsed-gas, receipt.CumulativeGasUsed
		receipt.EffectiveGasPrice = common.Big0
		if price := tx.Price(); !price.IsZero() && !c.Osaka(number) {
			receipt.EffectiveGasPrice = price.ToBig()
		}
		if tx.To() == nil {
			receipt.ContractAddress = crypto.CreateAddress(senders[i], tx.Nonce())
		}
		for _, log := range receipt.Logs {
			log.BlockHash, log.BlockNumber, log.BlockTimestamp = block.Hash(), number, block.Header.Time
			log.TxHash, log.TxIndex, log.Index = tx.Hash(), uint(i), logs
			logs++
		}
	}
	return &Record{block, senders, receipts}
}

// receiptList is a types.DerivableList that needs no reflection.
type receiptList types.Receipts

func (l receiptList) Len() int { return len(l) }

func (l receiptList) EncodeIndex(i int, to *bytes.Buffer) {
	receipt := l[i]
	if receipt.Type != types.LegacyTxType {
		to.WriteByte(receipt.Type)
	}
	w := rlp.NewEncoderBuffer(to)
	fields := w.List()
	w.WriteUint64(receipt.Status)
	w.WriteUint64(receipt.CumulativeGasUsed)
	w.WriteBytes(receipt.Bloom[:])
	logs := w.List()
	for _, log := range receipt.Logs {
		log.EncodeRLP(&w)
	}
	w.ListEnd(logs)
	w.ListEnd(fields)
	w.Flush()
}
