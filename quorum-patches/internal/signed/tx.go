// Package signed holds a signed transaction in the bytes that it arrived in.
//
// A node hashes, passes on and stores every transaction, and holds thousands at a time. go-ethereum's own
// type encodes itself anew for each of those, and is a dozen objects for the garbage collector. This one is
// two, and reads a field when it is asked for. Tests hold it against go-ethereum's.
package signed

import (
	"bytes"
	"fmt"
	"io"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/holiman/uint256"
)

// Tx is a legacy, access-list or dynamic-fee transaction. It is safe for concurrent use,
// and nothing that it returns may be modified.
type Tx struct {
	raw        []byte
	hash       common.Hash
	nonce, gas uint64
	fields     [fieldCount]span
	body       span // the fields that are signed

	recovery  sync.Once
	from      common.Address
	recovered bool
}

// span is a part of raw.
type span struct{ start, end uint32 }

func (tx *Tx) bytes(s span) []byte { return tx.raw[s.start:s.end:s.end] }

func (tx *Tx) number(f field) (n uint256.Int) { return *n.SetBytes(tx.bytes(tx.fields[f])) }

// Raw is the encoding that clients send, and that the hash is of.
func (tx *Tx) Raw() []byte { return tx.raw }

// Size is the length of Raw.
func (tx *Tx) Size() uint64 { return uint64(len(tx.raw)) }

// Hash names the transaction.
func (tx *Tx) Hash() common.Hash { return tx.hash }

// Type is one of go-ethereum's first three.
func (tx *Tx) Type() byte {
	if tx.raw[0] >= firstListByte {
		return types.LegacyTxType
	}
	return tx.raw[0]
}

// Nonce is its number within its account.
func (tx *Tx) Nonce() uint64 { return tx.nonce }

// Gas is the most that it may use.
func (tx *Tx) Gas() uint64 { return tx.gas }

// To is nil if it creates a contract.
func (tx *Tx) To() *common.Address {
	if to := tx.bytes(tx.fields[toField]); len(to) > 0 {
		return (*common.Address)(to)
	}
	return nil
}

// Data is the call's input, or the code that creates a contract.
func (tx *Tx) Data() []byte { return tx.bytes(tx.fields[dataField]) }

// Value is the wei that it moves.
func (tx *Tx) Value() uint256.Int { return tx.number(valueField) }

// FeeCap is the most that it pays for a unit of gas.
func (tx *Tx) FeeCap() uint256.Int { return tx.number(feeCapField) }

// TipCap is the most of that which goes to the builder.
func (tx *Tx) TipCap() uint256.Int {
	if tx.Type() != types.DynamicFeeTxType {
		return tx.FeeCap()
	}
	return tx.number(tipCapField)
}

// Price is what it pays for a unit of gas on a chain whose base fee is zero.
func (tx *Tx) Price() uint256.Int {
	tip, most := tx.TipCap(), tx.FeeCap()
	if most.Lt(&tip) {
		return most
	}
	return tip
}

// AccessList decodes the accounts and slots that it declares.
func (tx *Tx) AccessList() types.AccessList {
	list, _ := decodeAccessList(tx.bytes(tx.fields[accessListField])) // Parse has done so before
	return list
}

// Message is the transaction as the EVM takes it.
func (tx *Tx) Message(chainID uint64) (*core.Message, error) {
	from, err := tx.Sender(chainID)
	if err != nil {
		return nil, err
	}
	amounts := [...]uint256.Int{tx.Value(), tx.Price(), tx.FeeCap(), tx.TipCap()}
	return &core.Message{
		From: from, To: tx.To(), Nonce: tx.nonce, GasLimit: tx.gas, Data: tx.Data(), AccessList: tx.AccessList(),
		Value: &amounts[0], GasPrice: &amounts[1], GasFeeCap: &amounts[2], GasTipCap: &amounts[3],
	}, nil
}

// Decoded is go-ethereum's form, for what is seldom needed.
func (tx *Tx) Decoded() *types.Transaction {
	decoded := new(types.Transaction)
	if err := decoded.UnmarshalBinary(tx.raw); err != nil {
		panic(fmt.Sprintf("go-ethereum refuses transaction %s, which was parsed: %v", tx.hash, err))
	}
	return decoded
}

// EncodeRLP writes it as an item of a list, where a typed one is wrapped in a string.
func (tx *Tx) EncodeRLP(to io.Writer) error {
	w := rlp.NewEncoderBuffer(to)
	if tx.Type() == types.LegacyTxType {
		w.Write(tx.raw)
	} else {
		w.WriteBytes(tx.raw)
	}
	return w.Flush()
}

// Txs is a list of transactions, and a types.DerivableList.
type Txs []*Tx

// Len counts them.
func (txs Txs) Len() int { return len(txs) }

// EncodeIndex writes one as a block's trie of transactions holds it.
func (txs Txs) EncodeIndex(i int, w *bytes.Buffer) { w.Write(txs[i].raw) }
