package main

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	. "wattmesh/node/internal/testnet"
)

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
