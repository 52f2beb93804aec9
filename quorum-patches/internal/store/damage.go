package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/ethereum/go-ethereum/log"
)

// Reasons why a database cannot be used.
var (
	ErrDamaged  = errors.New("is damaged")
	ErrDiskFull = errors.New("is on a full disk")
	ErrInUse    = errors.New("is in use by another node")
)

const (
	// spareBytes is the free space that opening needs: Pebble first turns its log into a table.
	spareBytes = 4 * memtableBytes
	// checkedHeaders is more blocks than the write-ahead log can hold.
	checkedHeaders = 1 << 15
)

// explain names the kind of a failure, and its cure.
func explain(directory string, err error) error {
	switch {
	case errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || strings.Contains(err.Error(), syscall.ENOSPC.Error()):
		return fmt.Errorf("%s %w (%v); free some space and start the node again, nothing is lost", directory, ErrDiskFull, err)
	case errors.Is(err, syscall.EAGAIN) || strings.Contains(err.Error(), "lock held"):
		return fmt.Errorf("%s %w; stop that one, or choose another --datadir", directory, ErrInUse)
	case errors.Is(err, os.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("%s cannot be used: %w", directory, err)
	}
	return fmt.Errorf("%s %w (%v); check the disk, move that directory away and run `init` again: the node then fetches the chain from its peers",
		directory, ErrDamaged, err)
}

// health holds the first failure of the disk. Nothing is written after it.
type health struct {
	directory string
	once      sync.Once
	failed    chan struct{}
	err       error
}

func (h *health) fail(err error) error {
	h.once.Do(func() {
		h.err = explain(h.directory, err)
		close(h.failed)
	})
	return h.err
}

// Failed is closed once the disk has failed, also in the background or under a reader.
func (h *health) Failed() <-chan struct{} { return h.failed }

// Err says how the disk has failed, if it has.
func (h *health) Err() error {
	select {
	case <-h.failed:
		return h.err
	default:
		return nil
	}
}

// noticed passes on the result of a read.
func (h *health) noticed(err error) error {
	if err == nil {
		return nil
	}
	return h.fail(err)
}

func (h *health) Infof(format string, args ...any)  { log.Debug(fmt.Sprintf(format, args...)) }
func (h *health) Errorf(format string, args ...any) { log.Debug(fmt.Sprintf(format, args...)) }

// Fatalf is Pebble's report of a failed write. It must not return.
func (h *health) Fatalf(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "wattmesh-node:", h.fail(fmt.Errorf(format, args...)))
	os.Exit(1)
}

// tally is a file beside the database that counts its synced writes. Pebble takes a damaged end of
// its log for a write that a crash cut short, and drops it; the count tells the two apart. The file is
// written after each sync and is not synced itself, so a power cut may leave it behind, but never ahead.
type tally struct {
	file  *os.File
	count uint64
}

const tallyName = "WRITES"

var writesKey = Meta.Key([]byte("writes"))

// openTally checks the file against the count that the database holds.
func openTally(directory string, held uint64) (*tally, error) {
	file, err := os.OpenFile(filepath.Join(directory, tallyName), os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return nil, err
	}
	t := &tally{file, held}
	stored, err := io.ReadAll(io.LimitReader(file, 64))
	switch {
	case err != nil:
	case len(stored) == 0 && held == 0:
		err = errors.Join(t.save(), file.Sync(), SyncParent(file.Name()))
	case len(stored) != 12 || crc32.ChecksumIEEE(stored[:8]) != binary.BigEndian.Uint32(stored[8:]):
		err = fmt.Errorf("its file %s is missing or unreadable", tallyName)
	case binary.BigEndian.Uint64(stored) > held:
		err = fmt.Errorf("it has lost its last %d writes, which may hold blocks and votes", binary.BigEndian.Uint64(stored)-held)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return t, nil
}

// SyncParent makes a file's name last through a power cut.
func SyncParent(path string) error {
	directory, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(directory.Sync(), directory.Close())
}

func (t *tally) save() error {
	count := binary.BigEndian.AppendUint64(nil, t.count)
	_, err := t.file.WriteAt(binary.BigEndian.AppendUint32(count, crc32.ChecksumIEEE(count)), 0)
	return err
}

func (t *tally) close() error { return errors.Join(t.file.Sync(), t.file.Close()) }

// checkRecentBlocks finds the hole that a shortened MANIFEST leaves between the tables and the log.
func (db *DB) checkRecentBlocks(head uint64) error {
	next := max(head-min(head, checkedHeaders), db.Floor())
	err := db.Scan(Headers.At(next), Headers.At(head+1), func(key, _ []byte) bool {
		follows := binary.BigEndian.Uint64(key[1:]) == next
		if follows {
			next++
		}
		return follows
	})
	if err == nil && head > 0 && next <= head {
		err = fmt.Errorf("block %d is missing", next)
	}
	return err
}

// Disk tells how many bytes of the database's disk are in use, and how many it may still take.
func (db *DB) Disk() (used, free uint64, err error) {
	usage, err := vfs.Default.GetDiskUsage(db.directory)
	return usage.UsedBytes, usage.AvailBytes, err
}

// Check reads everything, and so verifies every checksum.
func (db *DB) Check() error {
	if err := db.pebble.CheckLevels(new(pebble.CheckLevelsStats)); err != nil {
		return db.fail(err)
	}
	return db.Err()
}
