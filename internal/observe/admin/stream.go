package admin

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"
)

// readerPatience is how long the reader of a stream may take nothing, as behind a pager.
const readerPatience = 3 * time.Minute

// lineWriter is a response of one JSON value a line. It begins with its first write, so that a
// mistake can still be answered with a status.
type lineWriter struct {
	w     http.ResponseWriter
	begun bool
}

// Write sends p to the client at once, after the header if this is the first write.
func (l *lineWriter) Write(p []byte) (int, error) {
	if !l.begun {
		setJSONHeader(l.w, "application/x-ndjson")
		l.begun = true
	}
	control := http.NewResponseController(l.w)
	_ = control.SetWriteDeadline(time.Now().Add(readerPatience)) // not every server has deadlines
	n, err := l.w.Write(p)
	if err == nil {
		_ = control.Flush() // a failure shows in the next write
	}
	return n, err
}

// stream answers with what write writes. It refuses a parameter that is not among those named,
// since a misspelt filter would select everything.
func stream(w http.ResponseWriter, r *http.Request, parameters []string, write func(io.Writer) error) {
	for name, values := range r.URL.Query() {
		if !slices.Contains(parameters, name) || len(values) > 1 {
			writeProblem(w, http.StatusBadRequest, "give "+strings.Join(parameters, " and ")+" at most once each, and nothing else")
			return
		}
	}
	lines := &lineWriter{w: w}
	if err := write(lines); err != nil && !lines.begun {
		writeProblem(w, http.StatusBadRequest, err.Error())
	}
}

func tail(node Node, w http.ResponseWriter, r *http.Request) {
	stream(w, r, []string{"prefix", "source"}, func(to io.Writer) error {
		return node.Tail(r.Context(), TailFilter{Prefix: r.FormValue("prefix"), Source: r.FormValue("source")}, to)
	})
}

func list(node Node, w http.ResponseWriter, r *http.Request) {
	stream(w, r, []string{"prefix", "tag"}, func(to io.Writer) error {
		silent, err := node.List(r.Context(), ListFilter{Prefix: r.FormValue("prefix"), Tag: r.FormValue("tag")}, to)
		if err != nil {
			return err
		}
		return json.NewEncoder(to).Encode(ListLine{End: true, Silent: silent})
	})
}
