package mesh

import "sync/atomic"

// maxCodes is how many message codes there may be.
const maxCodes = 16

// Count is an amount of traffic. Bytes are those given to TCP: compressed, framed and encrypted.
type Count struct {
	Messages uint64 `json:"messages"`
	Bytes    uint64 `json:"bytes"`
}

type traffic [maxCodes]struct{ messages, bytes atomic.Uint64 }

func (t *traffic) add(code, bytes uint64) {
	t[code].messages.Add(1)
	t[code].bytes.Add(bytes)
}

// Written sums what has been written under these codes to all links since the start.
func (m *Mesh) Written(codes ...uint64) (sum Count) {
	for _, code := range codes {
		sum.Messages += m.traffic[code].messages.Load()
		sum.Bytes += m.traffic[code].bytes.Load()
	}
	return sum
}
