package chain_test

import (
	"bytes"
	"fmt"
	"math/big"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/trie"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

// A jumble is a few contracts of random steps, each of which runs or not by a byte of the input. They write
// the same slots, call each other, fail, destroy themselves and are made again at the same addresses.
type jumble struct {
	*rand.Rand
	osaka     bool
	addresses []common.Address
}

const jumbleInput, jumbleSlots = 64, 3

var factory = common.Address{0xfa}

func (j *jumble) address() common.Address { return j.addresses[j.IntN(len(j.addresses))] }

// code makes steps. If it is mortal, some destroy it.
func (j *jumble) code(steps int, mortal bool) *program.Program {
	p := program.New().Push(jumbleInput).Push(0).Push(0).Op(vm.CALLDATACOPY)
	for range steps {
		step, chance := j.step(mortal)
		p.Push(chance).Push(j.IntN(jumbleInput-8)).Op(vm.CALLDATALOAD).Push(0).Op(vm.BYTE, vm.GT)
		after := p.Size() + 4 + step.Size()
		p.Append([]byte{byte(vm.PUSH2), byte(after >> 8), byte(after)}).Op(vm.JUMPI).Append(step.Bytes()).Op(vm.JUMPDEST)
	}
	return p
}

// step returns one, with its chance in 256. What it learns it logs, so that the receipt shows it.
func (j *jumble) step(mortal bool) (*program.Program, int) {
	p, slot := program.New(), j.IntN(jumbleSlots)
	logged := func() *program.Program { return p.Push(0).Push(0).Op(vm.LOG1) }
	switch kind := j.IntN(14); {
	case kind < 3:
		return p.Sstore(slot, j.IntN(3)), 128
	case kind < 6:
		p.Push(slot).Op(vm.SLOAD)
		return logged(), 200
	case kind < 9: // the callee gets the input less its first byte
		call := []vm.OpCode{vm.CALL, vm.CALL, vm.DELEGATECALL, vm.STATICCALL}[j.IntN(4)]
		if p.Push(0).Push(0).Push(jumbleInput).Push(1); call == vm.CALL {
			p.Push(j.IntN(4) / 3)
		}
		p.Push(j.address()).Push(30_000 + j.IntN(300_000)).Op(call)
		return logged(), 128
	case kind == 9:
		p.Push(j.address()).Op([]vm.OpCode{vm.BALANCE, vm.EXTCODEHASH}[j.IntN(2)])
		return logged(), 128
	case kind == 10 && j.osaka:
		p.Push(slot).Op(vm.TLOAD)
		return logged().Tstore(slot, 1+j.IntN(2)), 128
	case kind > 11 && mortal:
		return p.Selfdestruct(j.address()), 40
	}
	return p.Push(0).Push(0).Op(vm.REVERT), 20
}

// genesis has a factory that runs its input as code, and the code of the children that it may make.
func (j *jumble) genesis() (file []byte, children [][]byte) {
	j.addresses = []common.Address{Builder, {19: 4}, {0xee}, {0xc0}, {0xc1}, {0xc2}}
	for i := range 3 {
		child := program.New().Push(1).Op(vm.SLOAD).Push(0).Push(0).Op(vm.LOG1).Sstore(0, i)
		if i == 2 {
			child.Op(vm.CALLVALUE, vm.ISZERO).Push(child.Size()+5).Op(vm.JUMPI, vm.CALLER, vm.SELFDESTRUCT, vm.JUMPDEST)
		}
		children = append(children, child.ReturnViaCodeCopy(j.code(12, true).Bytes()).Bytes())
		j.addresses = append(j.addresses, crypto.CreateAddress2(factory, common.Hash{}, crypto.Keccak256(children[i])))
	}
	making := program.New().Op(vm.CALLDATASIZE, vm.PUSH0, vm.PUSH0, vm.CALLDATACOPY, vm.PUSH0, vm.CALLDATASIZE, vm.PUSH0, vm.CALLVALUE, vm.CREATE2)
	const entry = `"%s": {"balance": "%d", "code": "0x%x", "storage": {"0x01": "0x02"}},`
	alloc := fmt.Sprintf(entry, factory, 0, making.Bytes()) + fmt.Sprintf(entry, j.addresses[6], 0, "") // an empty account with a slot
	for i, address := range j.addresses[3:6] {
		alloc += fmt.Sprintf(entry, address, 50, j.code(20, i == 0).Bytes())
	}
	file = bytes.Replace(GenesisJSON(1, Builder), []byte(`"alloc": {`), []byte(`"alloc": {`+alloc), 1)
	if j.osaka {
		file = bytes.Replace(file, []byte(`"qbft"`), []byte(`"osakaBlock": 0, "qbft"`), 1)
	}
	return file, children
}

func (j *jumble) transaction(from *Account, children [][]byte) *signed.Tx {
	to := j.address()
	tx := &types.AccessListTx{Nonce: from.Nonce, To: &to, Gas: 1e6}
	if from.Nonce++; j.IntN(4) == 0 {
		to, tx.Data, tx.Value = factory, children[j.IntN(len(children))], big.NewInt(j.Int64N(2))
		if j.IntN(3) == 0 {
			tx.Gas = 110_000 // it runs, but cannot pay for its code
		}
	}
	for len(tx.Data) < jumbleInput {
		tx.Data = append(tx.Data, byte(j.Uint32()))
	}
	for range j.IntN(3) {
		tx.AccessList = append(tx.AccessList, types.AccessTuple{Address: j.address(), StorageKeys: []common.Hash{{31: byte(j.IntN(jumbleSlots))}}})
	}
	return from.Sign(tx)
}

// plainRun runs a block on the head with nothing but go-ethereum's state.
func plainRun(t *testing.T, c *chain.Chain, block *chain.Block) (root common.Hash, receipts types.Receipts) {
	header := block.Header
	state, err := c.State(c.Head().Header)
	Must(t, err)
	evm, gas := vm.NewEVM(core.NewEVMBlockContext(header, c.Context(), nil), state, c.Config(), vm.Config{}), core.NewGasPool(header.GasLimit)
	for i, received := range block.Txs {
		tx := received.Decoded()
		state.SetTxContext(tx.Hash(), i, uint32(i+1))
		message, err := core.TransactionToMessage(tx, types.LatestSigner(c.Config()), header.BaseFee)
		Must(t, err)
		receipt, _, err := core.ApplyTransactionWithEVM(t.Context(), message, gas, state, header.Number, block.Hash(), header.Time, tx, evm)
		Must(t, err)
		receipt.EffectiveGasPrice = common.Big0
		receipts = append(receipts, receipt)
	}
	return state.IntermediateRoot(c.Rules()), receipts
}

func TestRandomContractsRunAsOnGoEthereumsOwnState(t *testing.T) {
	var logs, failures int
	for seed := range uint64(40) {
		j, rich := &jumble{Rand: rand.New(rand.NewPCG(seed, 1)), osaka: seed%2 == 1}, Rich()
		genesis, children := j.genesis()
		c, err := chain.Open(Init(t, genesis))
		Must(t, err)
		for range 3 {
			var txs signed.Txs
			for range 60 {
				txs = append(txs, j.transaction(rich, children))
			}
			built, invalid, err := c.Build(Builder, time.Now(), nil, txs)
			if Must(t, err); len(invalid) > 0 {
				t.Fatalf("seed %d: %d transactions cannot run", seed, len(invalid))
			}
			root, receipts := plainRun(t, c, built.Block)
			header := built.Block.Header
			if sameReceipts(t, built.Receipts, receipts); header.Root != root || header.Bloom != types.MergeBloom(receipts) ||
				header.ReceiptHash != types.DeriveSha(receipts, trie.NewStackTrie(nil)) {
				t.Fatalf("seed %d: block %d has other roots", seed, header.Number)
			}
			Must(t, c.Commit(built, &ibft.Certificate{}))
			for _, receipt := range receipts {
				logs, failures = logs+len(receipt.Logs), failures+1-int(receipt.Status)
			}
		}
		Must(t, c.Close())
	}
	if logs < 5000 || failures < 200 {
		t.Errorf("only %d logs and %d failures: the contracts do too little", logs, failures)
	}
}
