package store

import "sync"

const (
	// headCacheBytes bounds each of the two generations.
	headCacheBytes = 1 << 20
	entryBytes     = 64 // a map's own cost
)

// headCache holds the state that recent blocks touched. A market rewrites the same few keys in
// every block, and Pebble must search among all their versions for each read.
type headCache struct {
	mu         sync.Mutex
	young, old map[string][]byte // nil stands for a missing key
	bytes      int               // of young
	writes     uint64
}

type change struct{ key, value []byte }

// get returns a value that must not be modified.
func (c *headCache) get(key []byte, load func([]byte) ([]byte, error)) ([]byte, error) {
	c.mu.Lock()
	value, found := c.young[string(key)]
	if !found {
		if value, found = c.old[string(key)]; found {
			c.put(key, value)
		}
	}
	writes := c.writes
	c.mu.Unlock()
	if found {
		return value, nil
	}
	value, err := load(key)
	c.mu.Lock()
	defer c.mu.Unlock()
	// After a write in between, the loaded value may be out of date.
	if err == nil && c.writes == writes {
		c.put(key, value)
	}
	return value, err
}

// apply follows a write to the database, and comes before any reader learns of its block.
func (c *headCache) apply(changes []change) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writes++
	for _, change := range changes {
		c.put(change.key, change.value)
	}
}

func (c *headCache) put(key, value []byte) {
	if c.young == nil || c.bytes > headCacheBytes {
		c.young, c.old, c.bytes = map[string][]byte{}, c.young, 0
	}
	if before, found := c.young[string(key)]; found {
		c.bytes -= len(before)
	} else {
		c.bytes += entryBytes + len(key)
	}
	c.young[string(key)] = value
	c.bytes += len(value)
}
