//go:build linux

package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
)

const (
	siteHost     = "site.test"
	variantField = "Flavour"
	groups       = 10      // objects are dealt to this many tags
	largeSize    = 6 << 20 // which is cached in segments
)

// A shape describes a set of objects.
type shape struct {
	objects int
	size    func(id int) int
	varies  bool // each has two variants
}

func smallSize(int) int { return 256 }

// mixedSize uses divisors that share no factor with groups, so that the tags weigh alike.
func mixedSize(id int) int {
	switch {
	case id%201 == 200:
		return 1 << 20
	case id%21 == 20:
		return 128 << 10
	case id%3 == 2:
		return 16 << 10
	}
	return 1 << 10
}

// withLargeSize adds a few objects that are cached in segments.
func withLargeSize(id int) int {
	if id%1001 == 1000 {
		return largeSize
	}
	return mixedSize(id)
}

func (s shape) variants() []string {
	if s.varies {
		return []string{"sweet", "sour"}
	}
	return []string{"plain"}
}

// A catalogue is the truth about a set of objects, for the origin to serve and
// the client to check against. Its name is their directory, and a tag of them all.
type catalogue struct {
	shape
	name    string
	current []atomic.Int64 // the version that the origin serves
	oldest  []atomic.Int64 // the oldest that no confirmed purge has removed
	fetches atomic.Int64
}

func newCatalogue(name string, s shape) *catalogue {
	return &catalogue{shape: s, name: name, current: make([]atomic.Int64, s.objects), oldest: make([]atomic.Int64, s.objects)}
}

func (c *catalogue) path(id int) string { return "/" + c.name + "/" + strconv.Itoa(id) }
func (c *catalogue) url(id int) string  { return "http://" + siteHost + c.path(id) }

func (c *catalogue) groupTag(group int) string { return c.name + "-" + strconv.Itoa(group) }

func (c *catalogue) group(group int) (ids []int) {
	for id := group; id < c.objects; id += groups {
		ids = append(ids, id)
	}
	return ids
}

// update changes objects at the origin. Once outlaw is called, a request that
// begins afterwards must not get their former versions.
func (c *catalogue) update(ids ...int) (outlaw func()) {
	versions := make([]int64, len(ids))
	for i, id := range ids {
		versions[i] = c.current[id].Add(1)
	}
	return func() {
		for i, id := range ids {
			c.oldest[id].Store(versions[i])
		}
	}
}

// body begins with its version. The rest differs throughout from that of any other
// object, variant or version, so that a splice shows.
func (c *catalogue) body(id int, variant string, version int64) []byte {
	body := make([]byte, c.size(id))
	label := fmt.Appendf(nil, "%d %s %s\n", version, c.path(id), variant)
	_, _ = rand.NewChaCha8(sha256.Sum256(label)).Read(body[copy(body, label):]) // it never fails
	return body
}

var (
	errWrongBody = errors.New("the body is not one that the origin has for it")
	errOldBody   = errors.New("the body has been purged")
	// The rest of such a body no longer exists, so a node can only cut it short.
	errOvertaken = errors.New("the object has changed while its segments were being fetched")
)

// check accepts a whole body of any version from oldest on.
func (c *catalogue) check(id int, variant string, body []byte, oldest int64) error {
	digits, _, _ := bytes.Cut(body, []byte(" "))
	switch version, err := strconv.ParseInt(string(digits), 10, 64); {
	case err != nil || version > c.current[id].Load() || !bytes.Equal(body, c.body(id, variant, version)):
		return errWrongBody
	case version < oldest:
		return fmt.Errorf("%w: version %d, not %d", errOldBody, version, oldest)
	}
	return nil
}
