package api

import (
	"net/netip"
	"testing"
)

func TestOnlyOperatorsMayPropose(t *testing.T) {
	allowed := operators{netip.MustParsePrefix("192.0.2.0/28")}
	for remote, want := range map[string]bool{
		"127.0.0.1:1": true, "[::1]:1": true, "[::ffff:127.0.0.1]:1": true, "192.0.2.5:1": true,
		"192.0.2.99:1": false, "[2001:db8::1]:1": false, "": false,
	} {
		if err := allowed.admit(remote, ""); (err == nil) != want {
			t.Errorf("%q: %v", remote, err)
		}
	}
}
