package admin

import (
	"fmt"
	"net/http"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// serveProfile answers "go tool pprof". Importing net/http/pprof would also put the
// profiles on the default mux of every program that embeds Cairn.
func serveProfile(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("profile")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	switch profile := pprof.Lookup(name); {
	case name == "":
		fmt.Fprintln(w, "profile?seconds=30")
		for _, p := range pprof.Profiles() {
			fmt.Fprintln(w, p.Name())
		}
	case name == "profile":
		seconds, err := strconv.Atoi(r.FormValue("seconds"))
		if err != nil {
			seconds = 30
		}
		if err := pprof.StartCPUProfile(w); err != nil {
			writeProblem(w, http.StatusConflict, err.Error())
			return
		}
		defer pprof.StopCPUProfile()
		tasks.Sleep(r.Context(), time.Duration(min(seconds, 600))*time.Second)
	case profile != nil:
		debug, _ := strconv.Atoi(r.FormValue("debug"))
		_ = profile.WriteTo(w, debug) // it fails only if the client has gone
	default:
		writeProblem(w, http.StatusNotFound, "there is no such profile")
	}
}
