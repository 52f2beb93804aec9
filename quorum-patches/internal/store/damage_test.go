package store

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const blocks = 90

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func content(number uint64) []byte {
	value := make([]byte, 700)
	rand.NewChaCha8([32]byte{byte(number)}).Read(value)
	return value
}

// written returns a closed database with two thirds of its blocks in tables, and the rest in the log.
func written(t *testing.T) string {
	directory := t.TempDir()
	db, err := Open(directory)
	must(t, err)
	for number := range uint64(blocks) {
		must(t, db.Write(Headers.At(number), content(number)))
		if number == blocks/3 || number == 2*blocks/3 {
			must(t, db.pebble.Flush())
		}
	}
	must(t, db.Close())
	return directory
}

// whole fails the test if a database that reports no damage lacks anything.
func whole(t *testing.T, directory string) error {
	db, err := Open(directory)
	if err != nil {
		return err
	}
	defer db.Close()
	if err := db.Check(); err != nil {
		return err
	}
	for number := range uint64(blocks) {
		var value []byte
		if _, err := db.Read(Headers.At(number), &value); err != nil {
			return err
		} else if string(value) != string(content(number)) {
			t.Errorf("block %d is lost without a word", number)
			break
		}
	}
	return nil
}

func TestDamageToAnyFileIsNamedOrHarmless(t *testing.T) {
	original, random := written(t), rand.New(rand.NewPCG(1, 2))
	must(t, whole(t, copyOf(t, original)))
	files, err := os.ReadDir(original)
	must(t, err)
	named := map[string]int{}
	for _, file := range files {
		for trial := range 13 {
			directory := copyOf(t, original)
			path := filepath.Join(directory, file.Name())
			data, err := os.ReadFile(path)
			must(t, err)
			if trial == 0 {
				must(t, os.Remove(path))
			} else if len(data) == 0 {
				break
			} else if at := random.IntN(len(data)); trial%2 == 0 {
				must(t, os.Truncate(path, int64(at)))
			} else {
				data[at] ^= 1 << random.IntN(8)
				must(t, os.WriteFile(path, data, 0o600))
			}
			if err := whole(t, directory); errors.Is(err, ErrDamaged) {
				named[strings.Trim(file.Name(), "0123456789-")]++
				whole(t, directory) // nor may a second start skip it
			} else if err != nil || t.Failed() {
				t.Fatalf("%s, trial %d: %v", file.Name(), trial, err)
			}
		}
	}
	for _, kind := range []string{".log", ".sst", "MANIFEST", tallyName} {
		if named[kind] < 6 {
			t.Errorf("damage to %s was named only %d times", kind, named[kind])
		}
	}
}

func copyOf(t *testing.T, directory string) string {
	copied := t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(directory)))
	return copied
}

func TestACountThatAPowerCutLeftBehindIsNoDamage(t *testing.T) {
	directory := written(t)
	file, err := os.OpenFile(filepath.Join(directory, tallyName), os.O_WRONLY, 0)
	must(t, err)
	behind := tally{file, 5}
	must(t, errors.Join(behind.save(), behind.close()))
	must(t, whole(t, directory))
}

// fillingDisk has no room for tables once it is full, whatever free space it reports.
type fillingDisk struct {
	vfs.FS
	free uint64
	full atomic.Bool
}

func (d *fillingDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free}, nil
}

func (d *fillingDisk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if d.full.Load() && strings.HasSuffix(name, ".sst") {
		return nil, syscall.ENOSPC
	}
	return d.FS.Create(name, category)
}

func TestAFullDiskIsNamedAndLosesNothing(t *testing.T) {
	directory, disk := written(t), &fillingDisk{FS: vfs.Default, free: 1 << 20}
	if _, err := open(directory, disk); !errors.Is(err, ErrDiskFull) {
		t.Fatalf("at the start: %v", err)
	}
	disk.free = 1 << 30
	db, err := open(directory, disk)
	must(t, err)
	disk.full.Store(true)
	must(t, db.Write(Meta.Key([]byte("vote")), uint64(1)))
	_, err = db.pebble.AsyncFlush()
	must(t, err)
	<-db.Failed()
	if err := db.Write(Meta.Key([]byte("vote")), uint64(2)); !errors.Is(err, ErrDiskFull) {
		t.Errorf("while running: %v", err)
	}
	must(t, db.Close())
	must(t, whole(t, directory))
}
