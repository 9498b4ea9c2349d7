//go:build linux

package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
)

// A plan is the state in which a drill finds its fleet.
type plan struct {
	nodes    int
	shape    shape
	traffic  traffic
	memory   config.Size // for each node; zero is enough for every object
	disks    bool
	diskSize config.Size // for each node; zero is enough for every object
	tls      bool        // half of the requests come by HTTP/2 over TLS
	isolated bool        // on a bridge, not on loopback
}

// originDelay keeps fetches in flight for long enough to meet other events.
const originDelay = 2 * time.Millisecond

// A rig is a fleet that holds a catalogue, with its origin and a steady load.
type rig struct {
	network   network
	transport *http.Transport
	origin    *origin
	catalogue *catalogue
	cluster   *cluster
	client    *client
	stopLoad  func()
	warmUp    int64 // the fetches that it took to fill the fleet
}

func newRig(ctx context.Context, p plan, binary, dir string) (_ *rig, err error) {
	r := &rig{network: newLoopback(), stopLoad: func() {}}
	if p.isolated {
		r.network, err = newBridge()
		if err != nil {
			return nil, err
		}
	}
	listener, err := r.network.listen()
	if err != nil {
		r.network.close()
		return nil, err
	}
	r.origin = startOrigin(listener)
	r.catalogue = r.origin.publish("objects", p.shape, originDelay)
	r.transport = &http.Transport{
		DialContext: r.network.dial, DisableCompression: true, MaxIdleConnsPerHost: 4 * connections, ForceAttemptHTTP2: true,
		// Or the connections left by a burst would look like a node's leak.
		IdleConnTimeout: 5 * time.Second,
	}
	r.client = &client{transport: r.transport, tls: p.tls}
	r.cluster = &cluster{binary: binary, dir: dir, origin: r.origin.addr, memory: cmp.Or(p.memory, 256*config.MiB), network: r.network, transport: r.transport}
	if err := r.start(ctx, p); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func (r *rig) start(ctx context.Context, p plan) error {
	if err := r.cluster.writeCredentials(); err != nil {
		return err
	}
	if p.disks {
		r.cluster.diskSize = cmp.Or(p.diskSize, config.GiB)
	}
	if p.tls {
		if err := r.useTLS(); err != nil {
			return err
		}
	}
	// The first node is the seed of the rest.
	for _, count := range []int{1, p.nodes - 1} {
		if err := r.cluster.add(ctx, count); err != nil {
			return err
		}
	}
	if _, err := untilListed(ctx, r.cluster.all(), r.cluster.all(), cooperation.Alive); err != nil {
		return err
	}
	r.getAll(ctx)
	r.warmUp = r.catalogue.fetches.Load()
	r.stopLoad = startLoad(ctx, r.client, r.catalogue, p.traffic, r.cluster.pick)
	return pause(ctx, time.Second)
}

// useTLS makes a certificate for the nodes, and has the client trust it.
func (r *rig) useTLS() (err error) {
	r.cluster.certificate, err = proc.WriteCertificate(r.cluster.dir, siteHost)
	if err != nil {
		return err
	}
	text, err := os.ReadFile(r.cluster.certificate)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	r.transport.TLSClientConfig = &tls.Config{RootCAs: roots, ServerName: siteHost}
	return err
}

func (r *rig) getAll(ctx context.Context) { r.client.getAll(ctx, r.catalogue, r.cluster.pick) }

// refetched asks for every object first, so that one that is lost counts even if
// the load has not come to it.
func (r *rig) refetched(ctx context.Context, percent float64) figure {
	r.getAll(ctx)
	again := r.catalogue.fetches.Load() - r.warmUp
	return atMost("refetched", "%.2f%%", 100*float64(again)/float64(r.catalogue.objects), percent)
}

func (r *rig) close() {
	r.stopLoad()
	r.cluster.close()
	r.transport.CloseIdleConnections()
	r.origin.close()
	r.network.close()
}
