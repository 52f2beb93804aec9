package ibft

// cast votes for this round's proposal. The state behind the vote is already saved.
func (in *Instance) cast(phase Phase) {
	vote := in.sign(in.statement(phase, in.state.Voted))
	if in.config.AllToAll {
		in.send(&Message{Vote: vote}, in.others...)
	} else if !in.leads(vote.Round) {
		in.send(&Message{Vote: vote}, in.leader(vote.Round))
		return
	}
	in.votes(phase)[in.self] = vote
	in.count(phase)
}

func (in *Instance) votes(phase Phase) []*Vote {
	if phase == Prepare {
		return in.prepares
	}
	return in.commits
}

func (in *Instance) onVote(vote *Vote) error {
	gathers := in.config.AllToAll || in.leads(vote.Round)
	late := vote.Round < in.state.Round || vote.Phase == Prepare && vote.Round == in.state.Round && in.lockedThisRound()
	if !gathers || late {
		return nil
	}
	index, err := in.config.Validators.signerOf(in.config.Signer, *vote)
	if err != nil {
		return err
	}
	if votes := in.votes(vote.Phase); votes[index] == nil || votes[index].Round < vote.Round {
		votes[index] = vote
		in.count(vote.Phase)
	}
	return nil
}

// count forms the phase's certificate once a quorum has voted for this round's proposal.
func (in *Instance) count(phase Phase) {
	if in.proposal == nil || in.finished() || phase == Prepare && in.committing {
		return
	}
	certificate := &Certificate{Statement: in.statement(phase, in.state.Voted)}
	quorum := in.config.Validators.Quorum()
	for _, vote := range in.votes(phase) {
		if vote != nil && vote.Statement == certificate.Statement && len(certificate.Signatures) < quorum {
			certificate.Signatures = append(certificate.Signatures, vote.Signature)
		}
	}
	if phase == Prepare && in.lockedThisRound() {
		certificate = in.state.Lock // taken before a restart; the commit vote is due again
	}
	if len(certificate.Signatures) < quorum {
		return
	}
	if !in.config.AllToAll {
		in.send(&Message{Certificate: certificate}, in.others...)
	}
	if phase == Prepare {
		in.lock(certificate)
	} else {
		in.decided, in.decision = in.proposal, certificate
	}
}

// onPrepareCertificate is the paper's Algorithm 2, upon a quorum of PREPARE.
func (in *Instance) onPrepareCertificate(c *Certificate) error {
	want := in.statement(Prepare, in.state.Voted)
	if in.proposal == nil || c.Statement != want || in.committing {
		return nil
	}
	if err := in.config.Validators.Verify(in.config.Signer, c, want); err != nil {
		return err
	}
	in.lock(c)
	return nil
}

func (in *Instance) lock(prepared *Certificate) {
	in.state.Lock, in.state.LockedBlock, in.committing = prepared, in.proposal, true
	if in.save() {
		in.cast(Commit)
	}
}

// onCommitCertificate is the paper's Algorithm 2, upon a quorum of COMMIT. It holds
// for any round. If the block is unknown here, the host must fetch it from a peer.
func (in *Instance) onCommitCertificate(c *Certificate) error {
	for _, block := range []Block{in.proposal, in.lastSeen, in.state.LockedBlock} {
		if block == nil || block.Hash() != c.Hash {
			continue
		}
		if err := in.config.Validators.Verify(in.config.Signer, c, c.Statement); err != nil {
			return err
		}
		in.decided, in.decision = block, c
		break
	}
	return nil
}
