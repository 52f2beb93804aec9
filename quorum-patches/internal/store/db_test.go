package store

import (
	"errors"
	"strings"
	"testing"
)

func TestALaterFormatIsRefusedAndAClosedDatabaseFailsGently(t *testing.T) {
	directory := t.TempDir()
	db, err := Open(directory)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(directory); !errors.Is(err, ErrInUse) {
		t.Errorf("opening it twice gave %v", err)
	}
	if db.Write(versionKey, LaterVersion+1) != nil || db.Close() != nil {
		t.Fatal("cannot write")
	}
	if _, err := db.Read(versionKey, new(uint64)); err == nil {
		t.Error("read from a closed database")
	}
	if _, err := Open(directory); err == nil || !strings.Contains(err.Error(), "format 3") {
		t.Errorf("got %v", err)
	}
}
