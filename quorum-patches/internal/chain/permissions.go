package chain

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/holiman/uint256"

	"wattmesh/node/internal/store"
)

// askGas bounds what a stranger's transaction can make a node compute.
const askGas = 200_000

var (
	permissionsKey      = store.Meta.Key([]byte("permissions"))
	mayTransactSelector = crypto.Keccak256([]byte("mayTransact(address)"))[:4]
	abiTrue             = common.Hash{31: 1}
)

// permissions say whose transactions a node takes; the zero value, everyone's. They
// are no rule of blocks, so nodes that differ in them still agree on the chain.
type permissions struct {
	Accounts []common.Address `json:"accounts"`
	Registry common.Address   `json:"registry"`
}

func (p permissions) open() bool { return p.equal(permissions{}) }

func (p permissions) equal(other permissions) bool {
	return p.Registry == other.Registry && slices.Equal(p.Accounts, other.Accounts)
}

// parsePermissions is strict, since a misspelt key would lock everyone out for good.
func parsePermissions(section json.RawMessage) (p permissions, err error) {
	if section == nil {
		return p, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(section))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&p); err != nil {
		return p, fmt.Errorf(`config.permissions must be {"accounts": [ADDRESS, ...], "registry": ADDRESS}: %w`, err)
	}
	if p.open() {
		return p, errors.New("config.permissions permits nobody; list the aggregator in its accounts, or remove it to permit everyone")
	}
	slices.SortFunc(p.Accounts, common.Address.Cmp)
	return p, nil
}

// MayTransact reports whether the genesis, or its registry at the head, permits an account.
// A registry that is not deployed yet, or fails, permits nobody.
func (c *Chain) MayTransact(account common.Address) (bool, error) {
	p := c.permissions
	if p.open() || slices.Contains(p.Accounts, account) {
		return true, nil
	}
	answer, err := c.Ask(p.Registry, slices.Concat(mayTransactSelector, common.LeftPadBytes(account[:], 32)))
	return bytes.Equal(answer, abiTrue[:]), err
}

// Ask makes a small call at the head, and changes nothing. A call that fails has no answer.
func (c *Chain) Ask(contract common.Address, question []byte) ([]byte, error) {
	header := c.Head().Header
	state, err := c.State(header)
	if err != nil {
		return nil, err
	}
	evm := c.newEVM(header, state, vm.Config{NoBaseFee: true})
	defer evm.Release()
	zero := new(uint256.Int)
	message := &core.Message{To: &contract, Data: question, GasLimit: askGas, Value: zero, GasPrice: zero, GasTipCap: zero, GasFeeCap: zero}
	result, err := core.ApplyMessage(evm, message.SkipNonceCheck().SkipEOACheck(), nil)
	if err := errors.Join(err, state.Error()); err != nil {
		return nil, fmt.Errorf("cannot ask the contract %s: %w", contract, err)
	}
	return result.Return(), nil
}
