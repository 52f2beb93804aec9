package chain

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/store"
)

// Restoration builds a database from a snapshot, beside the one in use. It trusts only the genesis:
// certificates lead from there to the snapshot's block, and the block's root covers the state.
type Restoration struct {
	// Membership is that after the last proof.
	Membership rules.Membership

	chain   *Chain
	datadir string
	db      *store.DB
	last    Proof
	summary Summary
}

func restorationPath(datadir string) string { return databasePath(datadir) + ".joining" }

// Restore starts a restoration, in place of any that was cut short. The caller must close it.
func (c *Chain) Restore(datadir string) (_ *Restoration, err error) {
	r := &Restoration{chain: c, datadir: datadir}
	genesis, err := c.Record(0)
	if err != nil {
		return nil, err
	}
	r.last.Header = genesis.Block.Header
	if r.Membership, err = c.Membership(0); err != nil {
		return nil, err
	}
	if err := os.RemoveAll(restorationPath(datadir)); err != nil {
		return nil, err
	}
	if r.db, err = store.Open(restorationPath(datadir)); err != nil {
		return nil, err
	}
	batch := r.db.NewBatch()
	putRecord(batch, genesis)
	if err := batch.Commit(); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// Proven is the number of the last proof's block.
func (r *Restoration) Proven() uint64 { return r.last.Header.Number.Uint64() }

// Follow takes a later block, if a quorum of the validators known so far has certified it.
func (r *Restoration) Follow(signer ibft.Signer, proof Proof) error {
	header, number := proof.Header, proof.Header.Number.Uint64()
	want := ibft.Statement{Phase: ibft.Commit, Height: number, Round: proof.Certificate.Round, Hash: header.Hash()}
	if err := r.Membership.Validators.Verify(signer, proof.Certificate, want); err != nil {
		return fmt.Errorf("%w: certificate of block %d: %w", store.ErrSnapshot, number, err)
	}
	extra, err := rules.DecodeExtra(header.Extra)
	if err != nil || number <= r.Proven() || !slices.Equal(extra.Validators, r.Membership.Validators) {
		return fmt.Errorf("%w: the validators of block %d do not follow from block %d", store.ErrSnapshot, number, r.Proven())
	}
	r.last, r.Membership = proof, r.Membership.After(number, r.chain.Epoch, header.Coinbase, extra.Ballot)
	return r.db.Write(store.Proofs.At(number), &proof)
}

// Add takes the next page of the snapshot with that summary.
func (r *Restoration) Add(page Page, want Summary) error {
	if r.summary.add(page); r.summary.Bytes > want.Bytes || len(page.Next) == 0 && r.summary != want {
		return fmt.Errorf("%w: it is not the one that the validators have", store.ErrSnapshot)
	}
	return r.db.Restore(page.Entries, blockTables...)
}

// Finish checks the pages against the last proof, and completes the database. Adopt then puts it to use.
func (r *Restoration) Finish() error {
	number, c := r.Proven(), r.chain
	if err := r.db.RebuildTries(r.last.Header.Root); err != nil {
		return err
	}
	restored := newChain(r.db)
	batch := r.db.NewBatch()
	batch.Put(specKey, c.Spec)
	batch.Put(permissionsKey, c.permissions)
	putSchedule(batch, c.osakaBlock)
	batch.Put(sweptKey, number)
	batch.Put(store.Certificates.At(number), r.last.Certificate)
	if err := batch.CommitWithFloor(number); err != nil {
		return err
	} else if err := restored.load(); err != nil {
		return fmt.Errorf("%w: %w", store.ErrSnapshot, err)
	}
	head := restored.Head()
	record, err := restored.Record(number)
	if record == nil || head.Header.Hash() != r.last.Header.Hash() || !slices.Equal(head.Membership.Validators, r.Membership.Validators) {
		return errors.Join(fmt.Errorf("%w: its head is not the certified block", store.ErrSnapshot), err)
	}
	batch = r.db.NewBatch()
	putRecord(batch, record)
	err = cmp.Or(batch.Commit(), r.db.Close())
	if err == nil {
		r.db = nil
	}
	return err
}

// Close deletes a restoration that has not finished.
func (r *Restoration) Close() error {
	if r.db == nil {
		return nil
	}
	return errors.Join(r.db.Close(), os.RemoveAll(restorationPath(r.datadir)))
}

// Adopt replaces a closed chain by a finished restoration. No vote is carried over, so the node starts as one with a new disk.
func Adopt(datadir string) error {
	current, old := databasePath(datadir), databasePath(datadir)+".old"
	if err := os.RemoveAll(old); err != nil {
		return err
	} else if err := os.Rename(current, old); err != nil {
		return err
	} else if err := os.Rename(restorationPath(datadir), current); err != nil {
		return err
	} else if err := store.SyncParent(current); err != nil { // or a power cut could bring back a disk without the coming votes
		return err
	}
	return os.RemoveAll(old)
}
