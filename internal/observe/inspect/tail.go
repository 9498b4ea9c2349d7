package inspect

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/observe/tail"
	"github.com/cairnproxy/cairn/naming"
)

const tailInterval = 100 * time.Millisecond

// tailCall is a call of [peer.OpTail].
type tailCall struct {
	admin.TailFilter
	ID    string `json:"id"`
	Leave bool   `json:"leave,omitempty"`
}

// ServeTail answers [peer.OpTail].
func (i *Inspector) ServeTail(payload []byte) ([]byte, error) {
	var call tailCall
	if err := json.Unmarshal(payload, &call); err != nil {
		return nil, err
	}
	batch, err := i.take(call)
	if err != nil {
		return nil, err
	}
	return json.Marshal(batch)
}

func (i *Inspector) take(call tailCall) (tail.Batch, error) {
	if call.Leave {
		i.opts.Tap.Leave(call.ID)
		return tail.Batch{}, nil
	}
	if !slices.Contains([]string{"", "local", "peer", "origin", "own"}, call.Source) {
		return tail.Batch{}, fmt.Errorf("the source %q is not local, peer, origin or own", call.Source)
	}
	prefixes, err := i.prefixes(call.Prefix)
	if err != nil {
		return tail.Batch{}, err
	}
	return i.opts.Tap.Take(call.ID, tail.Filter{Prefixes: prefixes, Source: call.Source})
}

// prefixes returns the names that a URL stands for as a prefix, or nil for no URL.
func (i *Inspector) prefixes(url string) ([]naming.Name, error) {
	if url == "" {
		return nil, nil
	}
	if beneath, starred := strings.CutSuffix(url, "/*"); starred {
		url = beneath + "/"
	}
	names, err := i.opts.Purger.Resources(url, purge.Prefix)
	return append([]naming.Name{}, names...), err
}

// Tail implements [admin.Node]. It asks each member again and again, so it also follows those that join.
func (i *Inspector) Tail(ctx context.Context, filter admin.TailFilter, to io.Writer) error {
	call := tailCall{TailFilter: filter, ID: rand.Text()}
	question, _ := json.Marshal(call) // plain values cannot fail
	defer i.endTail(ctx, call.ID)

	followed := map[string]bool{} // false for a member that has been reported as silent
	for first := true; ; first = false {
		own, err := i.take(call)
		if err != nil {
			return err
		}
		batches, silent := poll(ctx, i.opts.Cluster, peer.OpTail, question, own)
		var lines bytes.Buffer
		encoder := newLineEncoder(&lines)
		for _, line := range tailLines(batches, silent, followed) {
			_ = encoder.Encode(line) // plain values cannot fail
		}
		if lines.Len() > 0 || first { // the first write sends the header, so the client knows that its tail has begun
			if _, err := to.Write(lines.Bytes()); err != nil {
				return err
			}
		}
		if !tasks.Sleep(ctx, tailInterval) || i.opts.Tasks.Context().Err() != nil {
			return nil
		}
	}
}

func tailLines(batches map[string]tail.Batch, silent []string, followed map[string]bool) (lines []admin.TailLine) {
	var notices []admin.TailLine
	for node, batch := range batches {
		for j := range batch.Requests {
			batch.Requests[j].Node = node
			lines = append(lines, admin.TailLine{Request: &batch.Requests[j]})
		}
		if batch.Dropped > 0 {
			notices = append(notices, admin.TailLine{Dropped: batch.Dropped, Notice: fmt.Sprintf("dropped %d requests at %s, because the tail could not keep up", batch.Dropped, node)})
		}
		if batch.Began && followed[node] {
			notices = append(notices, admin.TailLine{Notice: "dropped any requests at " + node + " while the tail was not read"})
		}
		followed[node] = true
	}
	for _, node := range silent {
		if answered, known := followed[node]; answered || !known {
			notices = append(notices, admin.TailLine{Notice: node + " does not answer, so its requests are missing"})
		}
		followed[node] = false
	}
	for node := range followed {
		if _, answered := batches[node]; !answered && !slices.Contains(silent, node) {
			notices = append(notices, admin.TailLine{Notice: node + " has gone, so its last requests may be missing"})
			delete(followed, node)
		}
	}
	slices.SortFunc(lines, func(a, b admin.TailLine) int { return a.Time.Compare(b.Time) })
	return append(lines, notices...)
}

func (i *Inspector) endTail(ctx context.Context, id string) {
	i.opts.Tap.Leave(id)
	question, _ := json.Marshal(tailCall{ID: id, Leave: true})
	poll(context.WithoutCancel(ctx), i.opts.Cluster, peer.OpTail, question, tail.Batch{})
}

func newLineEncoder(to io.Writer) *json.Encoder {
	encoder := json.NewEncoder(to)
	encoder.SetEscapeHTML(false)
	return encoder
}
