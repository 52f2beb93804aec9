package ibft_test

import (
	"testing"

	"wattmesh/node/ibft"
)

func TestAFounderAsksForNoBlocksWhileTheLastOneMayStillAnswer(t *testing.T) {
	founders := ibft.Validators{{1}, {2}, {3}, {4}, {5}, {6}, {7}}
	s := ibft.Situation{Self: founders[0], Signers: founders, Validators: founders}
	var r ibft.Recovery
	for _, founder := range founders[1:6] {
		r.Hear(founder, 0, true, false)
	}
	if r.Judge(s) != ibft.SitOut || r.AwaitsBlocks(s) {
		t.Errorf("with one founder unheard: verdict %d, awaits blocks %v", r.Judge(s), r.AwaitsBlocks(s))
	}
	if s.Settled = true; !r.AwaitsBlocks(s) {
		t.Error("it goes on waiting after the others have had their time")
	}
	s.Settled = false
	if r.Hear(founders[6], 0, false, false); r.Judge(s) != ibft.Recovered {
		t.Error("it does not vote when all have answered")
	}
}
