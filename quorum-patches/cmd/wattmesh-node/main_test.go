package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	. "wattmesh/node/internal/testnet"
)

const goQuorumFlags = "--identity node1 --syncmode full --verbosity 3 --networkid 1337 --istanbul.blockperiod 5 " +
	"--mine --miner.threads 1 --miner.gasprice 0 --emitcheckpoints --ipcdisable --maxpeers 25 --cache 512 --gcmode=archive " +
	"--http --http.addr 127.0.0.1 --http.port 0 --http.corsdomain * --http.vhosts * --ws --ws.port 0 --ws.origins * " +
	"--http.api admin,eth,debug,miner,net,txpool,personal,web3,istanbul --ws.api eth,istanbul " +
	"--unlock 0 --allow-insecure-unlock --password passwords.txt --metrics --metrics.port 0 --pprof --revertreason"

func TestKeyIsMadeOnceAndOnlyItsPublicPartsAreShown(t *testing.T) {
	datadir := filepath.Join(t.TempDir(), "new")
	var output bytes.Buffer
	for range 2 {
		run(t.Context(), []string{"key", "--datadir", datadir}, &output, &output)
	}
	key, err := crypto.LoadECDSA(filepath.Join(datadir, "geth", "nodekey"))
	Must(t, err)
	want := fmt.Sprintf(`{"address":"%s","public_key":"%x"}`+"\n", crypto.PubkeyToAddress(key.PublicKey), crypto.FromECDSAPub(&key.PublicKey)[1:])
	if output.String() != want+want {
		t.Errorf("got %s", &output)
	}
}

func TestServersListenOnLoopbackUnlessToldOtherwise(t *testing.T) {
	o, _, err := parseOptions([]string{"--http", "--ws", "--ws.addr=", "--metrics"}, io.Discard)
	Must(t, err)
	if got := o.api.HTTP + " " + o.api.WS + " " + o.api.Metrics; got != "127.0.0.1:8545 127.0.0.1:8546 127.0.0.1:6060" {
		t.Error(got)
	}
}

func TestCommands(t *testing.T) {
	t.Chdir(t.TempDir())
	const secret = "zzsecretzz"
	for name, content := range map[string][]byte{
		"genesis.json": GenesisJSON(1, Builder), "other.json": GenesisJSON(1, common.Address{9}), "bad.key": []byte(secret),
		"windows.json": append([]byte("\uFEFF"), GenesisJSON(1, Builder)...),
	} {
		Must(t, os.WriteFile(name, content, 0o600))
	}
	stopped, stop := context.WithCancel(t.Context())
	stop()
	const start = "--datadir d --p2p.addr 127.0.0.1 --port 0 --nodiscover --nat none "
	for _, c := range []struct {
		line   string
		status int
		says   string
	}{
		{"version", 0, "wattmesh-node/v"},
		{"--help", 0, "-http.port"},
		{"--port 70000", 2, "65535"},
		{"--nat upnp", 2, "--nat none"},
		{"init genesis.json", 2, "--datadir"},
		{"console", 2, "the commands are"},
		{start, 2, "wattmesh-node init"},
		{"init --datadir d missing.json", 2, "missing.json"},
		{"init --datadir d bad.key", 2, "bad.key"},
		{"init --datadir d genesis.json", 0, ""},
		{"--datadir d init genesis.json", 0, ""},
		{"init --datadir d windows.json", 0, ""},
		{"init --datadir d other.json", 2, "different genesis"},
		{start + "--nodekey bad.key", 2, "64 hex digits"},
		{start + "--nodekey missing.key", 2, "missing.key"},
		{start + "--permissioned", 2, "permissioned-nodes.json"},
		{start + "--mine --http --http.port 0 --ws --ws.port 0", 0, "Node stopped"},
		{start + goQuorumFlags, 0, "flag=--cache"},
		{"check --datadir d", 0, "No damage"},
		{"check --datadir elsewhere", 2, "holds no chain"},
		{"vouch --datadir d", 0, ""},
		{"vouch --datadir absent", 2, "wattmesh-node init"},
		{start + "--retain 30", 0, "Node stopped"},
		{"--retain 30d", 2, "whole number of days"},
		{"--raft", 2, "only consensus"},
		{"--nodekeyhex " + secret, 2, "use --nodekey"},
		{"--rpc.operators lan", 2, "IP addresses"},
		{"key", 2, "--datadir"},
		{"key --datadir d extra", 2, "the commands are"},
		{"key --nodekey bad.key", 2, "64 hex digits"},
	} {
		var output bytes.Buffer
		status := run(stopped, strings.Fields(c.line), &output, &output)
		if text := output.String(); status != c.status || !strings.Contains(text, c.says) || strings.Contains(text, secret) {
			t.Errorf("%s: status %d, %s", c.line, status, text)
		}
	}
	if info, err := os.Stat(filepath.Join("d", "geth", "nodekey")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("key file: %v, %v", info, err)
	}
}
