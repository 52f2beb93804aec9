package signed

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
)

const chainID = 1337

var signer = types.NewLondonSigner(big.NewInt(chainID))

func samples() (encodings [][]byte) {
	key, to := crypto.ToECDSAUnsafe(crypto.Keccak256(nil)), &common.Address{1}
	list, most := types.AccessList{{Address: *to, StorageKeys: []common.Hash{{2}}}, {}}, common.MaxHash.Big()
	txs := types.Transactions{types.MustSignNewTx(key, types.HomesteadSigner{}, &types.LegacyTx{}), types.NewTx(&types.BlobTx{})}
	for _, tx := range []types.TxData{
		&types.LegacyTx{},
		&types.LegacyTx{Nonce: 1 << 63, GasPrice: most, Gas: 127, To: to, Value: big.NewInt(128), Data: make([]byte, 56)},
		&types.AccessListTx{GasPrice: common.Big2, Data: []byte{1}, AccessList: list},
		&types.DynamicFeeTx{GasTipCap: common.Big2, GasFeeCap: common.Big3, To: to, Value: most},
		&types.DynamicFeeTx{GasTipCap: common.Big3, GasFeeCap: common.Big2, Gas: 1<<64 - 1, AccessList: list},
	} {
		txs = append(txs, types.MustSignNewTx(key, signer, tx), types.MustSignNewTx(key, types.NewLondonSigner(common.Big1), tx))
	}
	for _, tx := range txs {
		raw, _ := tx.MarshalBinary()
		encodings = append(encodings, raw)
	}
	return encodings
}

// couldBeInABlock is false for what Parse alone refuses.
func couldBeInABlock(tx *types.Transaction) bool {
	v, r, s := tx.RawSignatureValues()
	numbers := []*big.Int{tx.ChainId(), tx.GasTipCap(), tx.GasFeeCap(), tx.Value(), v, r, s}
	return tx.Type() <= types.DynamicFeeTxType && !slices.ContainsFunc(numbers, func(n *big.Int) bool { return n.BitLen() > 256 })
}

// agree holds all that a transaction tells against go-ethereum, and reports whether it has a sender.
func agree(t *testing.T, raw []byte) bool {
	var want, wantItem types.Transaction
	var item Tx
	valid := want.UnmarshalBinary(raw) == nil && couldBeInABlock(&want)
	tx, err := Parse(raw)
	if valid != (err == nil) {
		t.Fatalf("%x: %v", raw, err)
	}
	wrapped, _ := rlp.EncodeToBytes(raw)
	for _, encoded := range [][]byte{raw, wrapped} {
		valid := rlp.DecodeBytes(encoded, &wantItem) == nil && couldBeInABlock(&wantItem)
		if err := rlp.DecodeBytes(encoded, &item); valid != (err == nil) {
			t.Fatalf("%x as an item: %v", encoded, err)
		} else if valid {
			if again, _ := rlp.EncodeToBytes(&item); !bytes.Equal(again, encoded) || item.Hash() != wantItem.Hash() {
				t.Fatalf("%x comes back as %x", encoded, again)
			}
		}
	}
	if !valid {
		return false
	}
	if tx.Hash() != want.Hash() || tx.Size() != want.Size() || tx.Type() != want.Type() || tx.Protected() != want.Protected() {
		t.Fatalf("%x is read as %+v", raw, tx)
	}
	wantMessage, wantErr := core.TransactionToMessage(&want, signer, common.Big0)
	message, err := tx.Message(chainID)
	if (err == nil) != (wantErr == nil) {
		t.Fatalf("%x: %v, want %v", raw, err, wantErr)
	} else if err != nil {
		return false
	}
	if len(wantMessage.AccessList) == 0 {
		wantMessage.AccessList = nil
	}
	if !reflect.DeepEqual(message, wantMessage) {
		t.Fatalf("%+v, want %+v", message, wantMessage)
	}
	if tx.recovered != want.Protected() {
		t.Fatalf("%x was left to go-ethereum's type: %t", raw, !tx.recovered)
	}
	return true
}

func FuzzParsingAgreesWithGoEthereum(f *testing.F) {
	for _, raw := range samples() {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) { agree(t, raw) })
}

func TestDamagedTransactionsAreReadAsGoEthereumReadsThem(t *testing.T) {
	chance, senders := rand.New(rand.NewPCG(1, 2)), 0
	for _, raw := range samples() {
		for i := range raw {
			agree(t, raw[:i])
			for _, b := range []byte{0, 1, 0x80, 0x81, 0xc0, raw[i] + 1, raw[i] - 1, byte(chance.Uint32())} {
				if agree(t, slices.Replace(slices.Clone(raw), i, i+1, b)) {
					senders++
				}
			}
		}
		agree(t, append(raw, 0x80))
	}
	if senders < 1000 {
		t.Errorf("only %d of them have a sender", senders)
	}
}

func TestEachFieldIsReadAsGoEthereumReadsIt(t *testing.T) {
	order := crypto.S256().Params().N
	half := new(big.Int).Rsh(order, 1)
	values := []any{
		uint(0), uint(1), uint(2), uint(27), uint(28), uint(35), uint(2*chainID + 35), uint(2*chainID + 36), uint(2*chainID + 37), uint(2*chainID + 35 + 256),
		[]byte{0}, []byte{0, 1}, []any{}, []any{[]any{}}, rlp.RawValue{0x81, 1}, rlp.RawValue{}, rlp.RawValue{1, 1},
		order, half, new(big.Int).Add(half, common.Big1),
	}
	for _, size := range []int{8, 9, 19, 20, 21, 32, 33} {
		values = append(values, bytes.Repeat([]byte{1}, size))
	}
	for _, raw := range samples() {
		prefix := raw[:1-min(raw[0]/firstListByte, 1)]
		var fields []any
		if err := rlp.DecodeBytes(raw[len(prefix):], &fields); err != nil {
			t.Fatal(err)
		}
		for i := range fields {
			for _, value := range values {
				changed, _ := rlp.EncodeToBytes(slices.Replace(slices.Clone(fields), i, i+1, value))
				agree(t, slices.Concat(prefix, changed))
			}
		}
	}
}

func TestASenderHoldsForItsOwnChainOnly(t *testing.T) {
	tx, _ := Parse(samples()[2])
	if _, err := tx.Sender(chainID); err != nil {
		t.Fatal(err)
	}
	if from, err := tx.Sender(1); err == nil {
		t.Errorf("on another chain it is from %s", from)
	}
}
