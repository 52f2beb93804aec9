package testnet

import (
	"bytes"
	"fmt"
)

// WithOsakaAt schedules the newer rules in a genesis file.
func WithOsakaAt(genesisJSON []byte, block uint64) []byte {
	return bytes.Replace(genesisJSON, []byte(`"qbft"`), fmt.Appendf(nil, `"osakaBlock": %d, "qbft"`, block), 1)
}
