package signed

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
)

// firstListByte is the least that an RLP list begins with. A type's byte is lower.
const firstListByte = 0xc0

type field int

const (
	chainField field = iota
	nonceField
	tipCapField
	feeCapField // or the one price of an older type
	gasField
	toField
	valueField
	dataField
	accessListField
	vField
	rField
	sField
	fieldCount
)

var fieldNames = [fieldCount]string{
	"chain id", "nonce", "priority fee", "gas price", "gas", "recipient", "value", "data", "access list", "v", "r", "s",
}

// layouts lists each type's fields in the order of its encoding.
var layouts = [...][]field{
	types.LegacyTxType:     {nonceField, feeCapField, gasField, toField, valueField, dataField, vField, rField, sField},
	types.AccessListTxType: {chainField, nonceField, feeCapField, gasField, toField, valueField, dataField, accessListField, vField, rField, sField},
	types.DynamicFeeTxType: {chainField, nonceField, tipCapField, feeCapField, gasField, toField, valueField, dataField, accessListField, vField, rField, sField},
}

// Parse checks an encoding, and keeps it. It takes what go-ethereum takes, except for later
// types and numbers over 256 bits, which no block of this chain can hold.
func Parse(raw []byte) (*Tx, error) {
	tx := new(Tx)
	if err := tx.parse(raw); err != nil {
		return nil, err
	}
	return tx, nil
}

// DecodeRLP reads an item of a list.
func (tx *Tx) DecodeRLP(s *rlp.Stream) error {
	kind, _, err := s.Kind()
	if err != nil {
		return err
	}
	read := s.Bytes
	if kind == rlp.List {
		read = s.Raw
	}
	raw, err := read()
	if err == nil {
		err = tx.parse(raw)
	}
	if err == nil && kind != rlp.List && tx.Type() == types.LegacyTxType {
		return rlp.ErrExpectedList
	}
	return err
}

func (tx *Tx) parse(raw []byte) error {
	if len(raw) == 0 {
		return errors.New("it is empty")
	}
	tx.raw = raw
	if raw[0] < firstListByte {
		if raw[0] != types.AccessListTxType && raw[0] != types.DynamicFeeTxType {
			return types.ErrTxTypeNotSupported
		}
		raw = raw[1:]
	}
	rest, after, err := rlp.SplitList(raw)
	if err != nil {
		return err
	} else if len(after) > 0 {
		return rlp.ErrMoreThanOneValue
	}
	place := func() uint32 { return uint32(len(tx.raw) - len(rest)) }
	tx.body.start = place()
	for _, f := range layouts[tx.Type()] {
		if f == vField {
			tx.body.end = place()
		}
		var content []byte
		if content, rest, err = splitField(f, rest); err != nil {
			return fmt.Errorf("its %s: %w", fieldNames[f], err)
		}
		tx.fields[f] = span{place() - uint32(len(content)), place()}
	}
	if len(rest) > 0 {
		return errors.New("it has too many fields")
	}
	nonce, gas := tx.number(nonceField), tx.number(gasField)
	tx.nonce, tx.gas, tx.hash = nonce.Uint64(), gas.Uint64(), crypto.Keccak256Hash(tx.raw)
	return nil
}

// splitField returns a field's content and what follows it. An access list keeps its header.
func splitField(f field, encoded []byte) (content, rest []byte, err error) {
	if f == accessListField {
		if _, rest, err = rlp.SplitList(encoded); err == nil {
			content = encoded[:len(encoded)-len(rest)]
			_, err = decodeAccessList(content)
		}
		return content, rest, err
	}
	content, rest, err = rlp.SplitString(encoded)
	switch size := len(content); {
	case err != nil || size == 0 || f == dataField:
	case f == toField:
		if size != common.AddressLength {
			err = fmt.Errorf("%d bytes are no address", size)
		}
	case size > 32 || size > 8 && (f == nonceField || f == gasField):
		err = fmt.Errorf("a number of %d bytes is too large", size)
	case content[0] == 0:
		err = rlp.ErrCanonInt
	}
	return content, rest, err
}

func decodeAccessList(encoded []byte) (types.AccessList, error) {
	if len(encoded) <= 1 {
		return nil, nil
	}
	var list types.AccessList
	err := rlp.DecodeBytes(encoded, &list)
	return list, err
}
