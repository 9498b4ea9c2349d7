package cache

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/store"
)

// Export returns the [peer.OpGive] that sends an object to another node. It reports false if the
// object has been purged. If it goes to another site, asker is the site that it was fetched for.
func (c *Cache) Export(head *store.Head, body []byte, asker topology.Site) (_ peer.Message, ok bool) {
	state := c.opts.Purges.State()
	head = head.ApplyPurges(c.opts.Purges)
	if head == nil {
		return peer.Message{}, false
	}
	var w wire.Writer
	state.Vector.Encode(&w)
	head.Encode(&w, c.opts.Now())
	w.Int(int64(len(body)))
	w.Text(string(asker))
	return peer.Message{Payload: w, Bytes: body}, true
}

// Transfer is an object that a peer has exported, and whose body is still to be read.
type Transfer struct {
	Head *store.Head
	// Decision says whether this node wants it.
	Decision strategy.Decision

	size   int64
	body   io.Reader
	purges purge.Vector
}

// DecodeTransfer reads what [Cache.Export] wrote.
func (c *Cache) DecodeTransfer(call peer.Message) (Transfer, error) {
	r := wire.NewReader(call.Payload)
	t := Transfer{purges: purge.DecodeVector(r), Head: store.DecodeHead(r, c.opts.Now()), size: r.Int(), body: call.Stream}
	asker := topology.Site(r.Text())
	r.Require(t.size >= 0 && (t.size > 0) == (call.Stream != nil))
	if r.Err() != nil {
		return Transfer{}, r.Err()
	}
	t.Decision = strategy.Decision{Keep: true}
	if asker != "" {
		t.Decision = c.opts.Router.Offered(c.opts.Cluster.Graph(), t.Head.Key(), asker)
	}
	if c.opts.Routes.ByName(t.Head.Name) == nil || t.size > c.opts.MaxObjectSize {
		t.Decision.Keep = false
	}
	return t, nil
}

var (
	errNoRoom    = errors.New("the node has no room just now")
	errFarBehind = errors.New("the sender lacks too many purges")
)

// Import reads the body of a transfer and stores the object, unless this node has as new a copy.
func (c *Cache) Import(t Transfer) (err error) {
	if !c.opts.Store.Reserve(t.size) {
		return errNoRoom
	}
	body := slices.Grow([]byte(nil), int(t.size))[:t.size]
	if t.size > 0 {
		_, err = io.ReadFull(t.body, body)
	}
	if err != nil {
		c.opts.Store.Release(t.size)
		return err
	}
	c.opts.Store.ReleaseTo(t.size, func() { err = c.keepImported(t, body) })
	return err
}

func (c *Cache) keepImported(t Transfer, body []byte) error {
	t.Head.PurgeGeneration = c.opts.Purges.KnownTo(t.purges)
	if !c.opts.Purges.Reaches(t.Head.PurgeGeneration) {
		return errFarBehind
	}
	if c.Lacks(t.Head.Key(), t.Head.ID(), t.Head.Freshness.Age(c.opts.Now())) {
		c.keep(t.Head, body, storePlan{as: asOwned, decision: t.Decision})
	}
	return nil
}

// Lacks reports whether this node has no owned copy of an object, or only one that is older than age.
func (c *Cache) Lacks(key, id uint64, age time.Duration) bool {
	const sameFetch = 250 * time.Millisecond // how far the ages of two copies of one response differ
	for o := range c.opts.Store.Variants(key) {
		if !o.Hot() && o.ID() == id {
			return o.Freshness.Age(c.opts.Now()) > age+sameFetch
		}
	}
	return true
}
