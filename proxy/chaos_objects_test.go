//go:build unix

package proxy_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/scenario"
)

const (
	chaosObjects, chaosDirs, chaosTags = 120, 17, 19
	// Clients ask only for the first of them. The rest would show a loss at the next audit.
	chaosPopular = 30
)

// chaosObject is the truth about one URL.
type chaosObject struct {
	version              atomic.Int64
	fetches, validations atomic.Int64

	// confirmed is the latest version for which all members had a purge or a POST, and durable that for a purge.
	confirmed, durable int64
	postedAt           int // the count of crashes at the first POST since durable

	// These count the audits at which it may still be fetched, and revalidated.
	excused, mayRevalidate int
}

// untilNextAuditButOne allows for a purge that reaches some node only after the next audit has refetched its object.
const untilNextAuditButOne = 2

func isLarge(i int) bool  { return i%60 == 7 }
func hasETag(i int) bool  { return i%3 != 0 }
func hasQuery(i int) bool { return i%10 == 4 }

func chaosTarget(i int) string {
	if hasQuery(i) {
		return fmt.Sprintf("/dir%d/%d?b=1&a=2", i%chaosDirs, i)
	}
	return fmt.Sprintf("/dir%d/%d", i%chaosDirs, i)
}

func chaosBody(i int, flavour string, version int64) string {
	size := 10 << (i % 13)
	if isLarge(i) {
		size = mib + 1000
	}
	const period = 1009 // a prime, so that a piece in the wrong place shows
	return fmt.Sprint(version, " ", flavour, " ", strings.Repeat(noise(uint64(i)<<32|uint64(version), period), size/period+1)[:size])
}

func (c *chaos) reply(r *http.Request) Reply {
	if r.Method == http.MethodPost {
		return Reply{}
	}
	i, _ := strconv.Atoi(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:])
	o, flavour := &c.objects[i], r.Header.Get("Flavour")
	version := o.version.Load()
	reply := Reply{
		Header: fmt.Sprintf("Cache-Control: max-age=31536000\nContent-Type: text/plain\nVary: Flavour\nSurrogate-Key: tag%d", i%chaosTags),
		Body:   chaosBody(i, flavour, version), Smart: hasETag(i), Chunked: i%2 == 0,
	}
	etag := fmt.Sprintf(`"%d-%s"`, version, flavour)
	if hasETag(i) {
		reply.Header += "\nETag: " + etag
	}
	switch first, last, _ := strings.Cut(strings.TrimPrefix(r.Header.Get("Range"), "bytes="), "-"); {
	case first != "" && first == last: // one byte, to see that segments which are not at their owners could be fetched
	case r.Header.Get("If-None-Match") == etag:
		o.validations.Add(1)
	default:
		o.fetches.Add(1)
	}
	return reply
}

func (c *chaos) get(random *rand.Rand) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	c.check(c.members[random.IntN(len(c.members))], random.IntN(chaosPopular), fmt.Sprint(random.IntN(2)), []string{"identity", "gzip"}[random.IntN(2)])
}

func (c *chaos) check(n *chaosNode, i int, flavour, coding string) *scenario.Response {
	floor := n.floor[i].Load()
	r := n.Get(chaosTarget(i), "Flavour: "+flavour, "Accept-Encoding: "+coding)
	if r.Err != nil && r.StatusCode == http.StatusOK && c.objects[i].version.Load() > 0 && strings.Contains(r.Err.Error(), "EOF") {
		return r // a body broke off, and the object had changed, so it could not be resumed
	}
	if r.Err == nil && r.Header.Get("Content-Encoding") == "gzip" {
		var text []byte
		plain, err := gzip.NewReader(strings.NewReader(r.Text))
		if err == nil {
			text, err = io.ReadAll(plain)
		}
		r.Text, r.Err = string(text), err
	}
	number, _, _ := strings.Cut(r.Text, " ")
	version, _ := strconv.ParseInt(number, 10, 64)
	if r.Is(200, chaosBody(i, flavour, version)); version < floor {
		c.Errorf("%s served version %d of %s, after a purge for version %d (%s)", n.Name(), version, chaosTarget(i), floor, r.Header.Get("Cache-Status"))
	}
	return r
}

func (c *chaos) readAll() {
	for i := range c.objects {
		c.check(c.anyMember(), i, "0", "identity")
	}
}

// heldBy returns the objects of which a node may hold some part, or be about to.
func (c *chaos) heldBy(n *chaosNode) (held []int) {
	for i := range c.objects {
		location := n.Locate(chaosTarget(i))
		holds := slices.ContainsFunc(location.Holders, func(held admin.Copy) bool { return held.Node == n.Name() })
		if holds || location.Owner == n.Name() || i < chaosPopular || isLarge(i) {
			held = append(held, i)
		}
	}
	return held
}

// excuseDiscard allows for a node that has had to doubt its objects.
func (c *chaos) excuseDiscard() {
	for i := range c.objects {
		c.objects[i].mayRevalidate = untilNextAuditButOne
	}
}

// audit brings back every disk, and checks that the fleet still has what no purge has covered.
func (c *chaos) audit() {
	c.Network.Heal()
	for len(c.absent) > 0 {
		c.comeBack()
	}
	c.UntilSettled()
	for _, n := range c.members {
		c.checkDiscards(n)
		c.Until("all peers answer", func() bool { return n.Metric("cairn_peers_down") == 0 })
	}
	c.lossy = false
	c.note("audit")

	for i := range c.objects {
		o := &c.objects[i]
		fetches, validations := o.fetches.Load(), o.validations.Load()
		r := c.check(c.anyMember(), i, "0", "identity")
		switch {
		case o.excused > 0, hasQuery(i), o.mayRevalidate > 0 && !hasETag(i): // a query is named as its route says
		case o.fetches.Load() != fetches, o.validations.Load() != validations && o.mayRevalidate == 0:
			c.Errorf("%s was lost, though no purge covered it (%s)", chaosTarget(i), r.Header.Get("Cache-Status"))
		}
		o.excused, o.mayRevalidate = max(o.excused-1, 0), max(o.mayRevalidate-1, 0)
	}
}
