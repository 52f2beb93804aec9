package node

import (
	"fmt"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/rules"
)

func TestCatchUpTakesOnlyACommitCertificateForThatBlock(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	validator, _ := crypto.GenerateKey()
	stranger, _ := crypto.GenerateKey()
	address, datadir := crypto.PubkeyToAddress(validator.PublicKey), t.TempDir()
	genesis, err := chain.ParseGenesis(fmt.Appendf(nil, `{"config": {"chainId": 1, "qbft": {}}, "gasLimit": "30000", "extraData": "0x%x"}`,
		rules.Extra{Validators: ibft.Validators{address}}.Encode()))
	must(err)
	must(chain.Init(datadir, genesis))
	c, err := chain.Open(datadir)
	must(err)
	defer c.Close()
	built, _, err := c.Build(address, time.Now(), nil, nil)
	must(err)
	signer, hash := ibft.NewKeySigner(validator, 1, c.Genesis), built.Block.Hash()
	d := &driver{Node: &Node{Chain: c, signer: signer}}
	for name, test := range map[string]struct {
		by     *ibft.KeySigner
		phase  ibft.Phase
		height uint64
		hash   common.Hash
	}{
		"honest":         {signer, ibft.Commit, 1, hash},
		"prepare votes":  {signer, ibft.Prepare, 1, hash},
		"another height": {signer, ibft.Commit, 2, hash},
		"another block":  {signer, ibft.Commit, 1, common.Hash{1}},
		"another chain":  {ibft.NewKeySigner(validator, 2, c.Genesis), ibft.Commit, 1, hash},
		"a stranger":     {ibft.NewKeySigner(stranger, 1, c.Genesis), ibft.Commit, 1, hash},
	} {
		s := ibft.Statement{Phase: test.phase, Height: test.height, Hash: test.hash}
		certificate := &ibft.Certificate{Statement: s, Signatures: []ibft.Signature{test.by.Sign(s)}}
		if _, _, err := d.verifyCertified(encode(&certifiedBlock{toWire(built.Block), certificate})); (err == nil) != (name == "honest") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
