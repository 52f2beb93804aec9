package simulation

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Each bug replaces text that must occur exactly once in a file of the core.
var plantedBugs = []struct {
	name, file, right, wrong string
	shows                    Violation
}{
	{"a quorum one too small", "validators.go", "(2*len(v) + 2) / 3", "max(1, (2*len(v)+2)/3-1)", Fork},
	{"a quorum of 2f+1 at any size", "validators.go", "(2*len(v) + 2) / 3", "2*v.Faulty() + 1", Fork},
	{"a signer counted twice", "validators.go", "signed[index] = true", "", Fork},
	{"a lock forgotten in a round change", "roundchange.go", "lock != nil {", "lock != nil && false {", Fork},
	{"a lock lost in a restart", "instance.go", "state: saved,", "state: State{Round: saved.Round, Voted: saved.Voted},", Fork},
	{"a vote not saved", "proposal.go", "return in.save()", "return true", DoubleVote},
	{"a proposal without justification", "proposal.go", "if s.Round == 0 {", "if true {", Fork},
	{"a proposal that ignores the lock", "proposal.go", "err == nil && locked {", "err == nil && locked && false {", Fork},
	{"a block not executed", "proposal.go", "err = in.host.Validate(m.Block, fresh)", "err = nil", InvalidCommit},
	{"a vote not bound to its phase", "message.go", "append(b, byte(s.Phase))", "append(b, 0)", Fork},
	{"a vote not bound to its round", "message.go", "AppendUint32(b, s.Round)", "AppendUint32(b, 0)", Unfounded},
	{"a vote not bound to its height", "message.go", "AppendUint64(b, s.Height)", "AppendUint64(b, 0)", InvalidCommit},
	{"a lock taken again for each early vote", "votes.go", " || phase == Prepare && in.committing", "", Overwork},
	{"a lock taken again for each replayed certificate", "votes.go", "want || in.committing", "want", Overwork},
	{"a lost disk that votes at once", "recovery.go", "case r.nobodyIsAhead(s),", "case true, r.nobodyIsAhead(s),", Fork},
	{"a first start that hears only the founders", "recovery.go", "return !s.Validators.Contains(a) })", "return false })", Fork},
	{"a recovery that ends early", "recovery.go", "s.Signers, s.Head-2)", "s.Signers, s.Head)", DoubleVote},
	{"a stand-in among three", "validators.go", "min(1, 2*v.Quorum()-len(v)-1)", "1", LatentFork},
	{"no stand-in", "recovery.go", "return before < places &&", "return false && before < places &&", Stall},
	{"a round not announced after a restart", "instance.go", "if saved.Round > 0 &&", "if false &&", Stall},
}

// The compiler reads the mutated file through an overlay, so the core itself has no switch for any bug.
func TestPlantedBugsAreCaught(t *testing.T) {
	for _, bug := range plantedBugs {
		t.Run(bug.name, func(t *testing.T) {
			t.Parallel()
			overlay := plant(t, bug.file, bug.right, bug.wrong)
			output, err := exec.Command("go", "test", "-trimpath", "-vet=off", "-overlay", overlay, ".",
				"-run", "^TestSchedules$", "-only", string(bug.shows)).CombinedOutput()
			caught := regexp.MustCompile(`seed \d+ violates ` + string(bug.shows) + `: .*`).Find(output)
			if err == nil || caught == nil {
				t.Fatalf("the default schedules show no %s (%v):\n%s", bug.shows, err, output)
			}
			t.Logf("%s", caught)
		})
	}
}

func plant(t *testing.T, file, right, wrong string) (overlay string) {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	original, err := filepath.Abs(filepath.Join("..", file))
	must(err)
	source, err := os.ReadFile(original)
	must(err)
	if count := strings.Count(string(source), right); count != 1 {
		t.Fatalf("%q occurs %d times in %s; update this planted bug", right, count, file)
	}
	mutant := filepath.Join(t.TempDir(), file)
	must(os.WriteFile(mutant, []byte(strings.Replace(string(source), right, wrong, 1)), 0o600))
	replacements, err := json.Marshal(map[string]any{"Replace": map[string]string{original: mutant}})
	must(err)
	must(os.WriteFile(mutant+".json", replacements, 0o600))
	return mutant + ".json"
}
