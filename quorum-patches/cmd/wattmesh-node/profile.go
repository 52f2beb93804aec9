package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime/pprof"
	"time"

	"github.com/ethereum/go-ethereum/log"
)

const profileTime = 3 * time.Second

// writeProfiles fills a folder with short CPU profiles, so that a kill loses little.
// `make profile` joins them into default.pgo, by which the compiler chooses what to inline.
func writeProfiles(folder string) {
	for number := 0; ; number++ {
		var profile bytes.Buffer
		err := pprof.StartCPUProfile(&profile)
		if err == nil {
			time.Sleep(profileTime)
			pprof.StopCPUProfile()
			err = os.WriteFile(filepath.Join(folder, fmt.Sprintf("%d-%d.pprof", os.Getpid(), number)), profile.Bytes(), 0o644)
		}
		if err != nil {
			log.Warn("Cannot write a profile; set WATTMESH_PROFILES to a folder that exists", "err", err)
			return
		}
	}
}
