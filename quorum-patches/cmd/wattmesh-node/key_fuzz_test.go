package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/internal/textfile"
)

func FuzzKeyFile(f *testing.F) {
	digits := strings.Repeat("1A", 32)
	for _, seed := range []string{digits, "\ufeff0x" + digits + "\r\n", digits[1:], strings.Repeat("0", 64), strings.Repeat("f", 64)} {
		f.Add([]byte(seed))
	}
	path := filepath.Join(f.TempDir(), "nodekey")
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		key, err := loadKey(path, "")
		text, _ := textfile.Read(path)
		if err == nil && !strings.Contains(strings.ToLower(string(text)), fmt.Sprintf("%x", crypto.FromECDSA(key))) {
			t.Fatal("the key is not the one in the file")
		}
		if err != nil && strings.Contains(err.Error(), digits[:8]) {
			t.Fatalf("the error quotes the key: %v", err)
		}
	})
}
