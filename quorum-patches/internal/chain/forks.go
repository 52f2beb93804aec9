package chain

import (
	"errors"
	"fmt"
	"math"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/store"
)

// A chain follows Ethereum's Shanghai rules, and from the genesis's config.osakaBlock those of Osaka,
// without blobs, without Osaka's cap on a transaction's gas, and with every price taken as zero.
// Headers keep their form. So nodes with different schedules share a chain up to the first
// block whose result differs, which the minority cannot run: it stops, and never forks.

const unscheduled = math.MaxUint64

var osakaKey = store.Meta.Key([]byte("osaka"))

// ErrSchedule means that a genesis would change the rules of a block that exists.
var ErrSchedule = errors.New("cannot take this config.osakaBlock")

func shanghai(chainID uint64) *params.ChainConfig {
	zero := new(big.Int)
	return &params.ChainConfig{
		ChainID:        new(big.Int).SetUint64(chainID),
		HomesteadBlock: zero, EIP150Block: zero, EIP155Block: zero, EIP158Block: zero,
		ByzantiumBlock: zero, ConstantinopleBlock: zero, PetersburgBlock: zero, IstanbulBlock: zero,
		BerlinBlock: zero, LondonBlock: zero, TerminalTotalDifficulty: zero, ShanghaiTime: new(uint64),
	}
}

func osaka(chainID uint64) *params.ChainConfig {
	config := shanghai(chainID)
	config.CancunTime, config.PragueTime, config.OsakaTime = new(uint64), new(uint64), new(uint64)
	return config
}

func readSchedule(db *store.DB) (uint64, error) {
	block := uint64(unscheduled)
	_, err := db.Read(osakaKey, &block)
	return block, err
}

// reschedule sets, moves or cancels the change of rules, as long as it lies ahead.
func reschedule(db *store.DB, wanted uint64) error {
	stored, err := readSchedule(db)
	if err != nil || stored == wanted {
		return err
	}
	head, _, err := db.Latest(store.Headers, unscheduled-1, new(types.Header))
	switch {
	case err != nil:
		return err
	case head > 0 && stored <= head:
		return fmt.Errorf("%w: the rules changed at block %d; set it to that", ErrSchedule, stored)
	case head > 0 && wanted <= head:
		return fmt.Errorf("%w: this node has block %d already; choose a later one, or, if the other nodes "+
			"did change at block %d, move this node's wattmesh/chaindata away and run `init` again", ErrSchedule, head, wanted)
	}
	batch := db.NewBatch()
	putSchedule(batch, wanted)
	return batch.Commit()
}

func putSchedule(batch *store.Batch, block uint64) {
	if batch.Put(osakaKey, block); block != unscheduled {
		batch.RaiseVersion()
	}
}

// Osaka reports whether a block follows the newer rules.
func (c *Chain) Osaka(number uint64) bool { return number >= c.osakaBlock }

// OsakaBlock is the first block under the newer rules; nil if there is to be none.
func (c *Chain) OsakaBlock() *uint64 {
	if block := c.osakaBlock; block != unscheduled {
		return &block
	}
	return nil
}

// fork is a set of rules, in both of go-ethereum's forms.
type fork struct {
	config *params.ChainConfig
	rules  params.Rules
}

func newFork(config *params.ChainConfig) fork {
	return fork{config, config.Rules(common.Big0, true, 0)}
}

func (c *Chain) forkAt(number uint64) *fork {
	if c.Osaka(number) {
		return &c.osaka
	}
	return &c.shanghai
}

// Config returns the EVM's rules for the next block.
func (c *Chain) Config() *params.ChainConfig { return c.forkAt(c.Head().Number + 1).config }

// Rules returns the same as Config, in another form.
func (c *Chain) Rules() params.Rules { return c.forkAt(c.Head().Number + 1).rules }

// Confirmations is how many blocks follow an ordinary transaction under the newer rules, even on an idle chain.
const Confirmations = 12

// Ordinary reports whether a transaction could be from one of Ethereum's usual tools, which count the blocks
// after it. One that asks for more gas than Ethereum allows was made for this chain, where one block is final.
func Ordinary(tx *signed.Tx) bool { return tx.Gas() <= params.MaxTxGas }

// adapt prepares a message for a block's rules. Some clients offer a price even where the node asks none.
func (c *Chain) adapt(message *core.Message, number uint64) *core.Message {
	if c.Osaka(number) {
		message.GasPrice, message.GasFeeCap, message.GasTipCap = common.U2560, common.U2560, common.U2560
	}
	return message.SkipGasLimitCapCheck()
}

// newEVM returns the machine for a block. The caller must release it.
func (c *Chain) newEVM(header *types.Header, state vm.StateDB, config vm.Config) *vm.EVM {
	context := core.NewEVMBlockContext(header, c.Context(), nil)
	context.BlobBaseFee = big.NewInt(params.BlobTxMinBlobGasprice)
	evm := vm.NewEVM(context, state, c.forkAt(header.Number.Uint64()).config, config)
	precompiles := vm.ActivePrecompiledContracts(evm.GetRules())
	if precompile, active := precompiles[kzgAddress]; active {
		precompiles[kzgAddress] = noKZG{precompile}
	}
	if m, metered := state.(*meter); metered {
		m.evm = evm
		for address, precompile := range precompiles {
			precompiles[address] = weighedPrecompile{precompile, m, address == modexpAddress}
		}
	}
	evm.SetPrecompiles(precompiles)
	return evm
}

var modexpAddress, kzgAddress = common.Address{19: 0x05}, common.Address{19: 0x0a}

// noKZG fails every proof about a blob. There are no blobs, and the first proof would stall a small board for seconds.
type noKZG struct{ vm.PrecompiledContract }

func (noKZG) Run([]byte) ([]byte, error) { return nil, errors.New("this chain has no blobs") }
