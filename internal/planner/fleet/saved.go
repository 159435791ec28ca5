package fleet

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/planner/planfile"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

// maxSaved is the most curves that the daemon keeps in one file.
const maxSaved = 1024

// isSaved tells the daemon's saved curves from a file for `plan`. The two have no key in common,
// so the first decides, even in a file that is cut short.
func isSaved(text []byte) bool {
	decoder := json.NewDecoder(bytes.NewReader(text))
	_, _ = decoder.Token() // the parser reports what is wrong
	key, _ := decoder.Token()
	name, _ := key.(string)
	return strings.EqualFold(name, "version") || strings.EqualFold(name, "curves")
}

// parseSaved makes a thread of each workload's newest curve. Of the machine it knows only the cache.
func parseSaved(path string, text []byte) (file planfile.File, err error) {
	store, err := curvestore.Parse(path, text)
	if err != nil {
		return file, fmt.Errorf("%w; copy it again, or use 'cachepartctl curves --json' on that node", err)
	}
	if store.Len() > maxSaved {
		return file, fmt.Errorf("%s has %d curves, and the limit is %d; give the file as the daemon saved it", path, store.Len(), maxSaved)
	}
	file.Machine.Ways, file.Machine.WayBytes = store.Cache()
	for who, profile := range store.Newest() {
		t := planfile.Thread{Name: cmp.Or(who.Unit, who.Names[0], "(unnamed)"), Demand: new(cmp.Or(profile.CPUs, 1))}
		t.IPC, t.MPKI = profile.For(*t.Demand, 1)
		parts := strings.Split(who.Unit, "/") // A container is named namespace/pod/container.
		if len(parts) == 3 && !slices.Contains(parts, "") {
			t.Pod = parts[0] + "/" + parts[1]
		}
		file.Threads = append(file.Threads, t)
	}
	return file, nil
}
