// Package config holds the settings of a Cairn node.
//
// Each field is also a flag of "cairn serve", an environment variable and a key of
// the YAML file: MaxObjectSize is --max-object-size, CAIRN_MAX_OBJECT_SIZE and
// max-object-size.
package config

import (
	"log/slog"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

// Off is the value that turns off the Admin port, or PurgeFrom.
const Off = "off"

// The values of OriginHost that are not a host name.
const (
	HostAuto   = "auto"
	HostClient = "client"
	HostOrigin = "origin"
)

// Config is the settings of one node. Start from [Default]. The help tag of each
// field says what it does.
type Config struct {
	Origin   string `placeholder:"URL" help:"The server to cache: http://host:port, https://host or unix:/path. Required, unless a file has routes."`
	Listen   string `placeholder:"ADDR" help:"Where clients connect."`
	Admin    string `placeholder:"ADDR" help:"Where the admin API listens, or off."`
	Memory   Size   `placeholder:"SIZE" help:"Memory for objects, their bookkeeping and bodies in flight. In a container with a limit, the default is what fits in that."`
	Disk     string `placeholder:"DIR" help:"Also keep objects in this directory, where they outlast a restart."`
	DiskSize Size   `placeholder:"SIZE" help:"How much of it to fill."`
	// Routes can be set only in a file. Origin takes the requests that none of them does.
	Routes []Route `kong:"-"`

	TLSCert   []string `group:"TLS" name:"tls-cert" placeholder:"FILE" help:"PEM certificate chains, chosen by the name that a client asks for. They turn on TLS and HTTP/2."`
	TLSKey    []string `group:"TLS" name:"tls-key" placeholder:"FILE" help:"Their keys, in the same order."`
	TLSListen string   `group:"TLS" name:"tls-listen" placeholder:"ADDR" help:"Where TLS clients connect. Without it, --listen itself speaks TLS."`

	Name       string   `group:"Fleet" placeholder:"NAME" help:"This node's name, unique in the fleet. The default is the host name and gossip port."`
	Cluster    string   `group:"Fleet" placeholder:"NAME" help:"Keeps unrelated fleets apart."`
	Gossip     string   `group:"Fleet" placeholder:"ADDR" help:"Where to listen for gossip, TCP and UDP. With --join alone it is :7946. With neither, the node runs alone."`
	Peer       string   `group:"Fleet" placeholder:"ADDR" help:"Where peers fetch objects. The default is a free port at the gossip address."`
	Join       []string `group:"Fleet" placeholder:"ADDR" help:"Gossip addresses of other nodes. A host name stands for all its addresses."`
	Advertise  string   `group:"Fleet" placeholder:"IP" help:"The address at which peers reach this node."`
	Weight     float64  `group:"Fleet" placeholder:"N" help:"This node's share of the ring, from 0 (owns nothing) to 32."`
	SecretFile string   `group:"Fleet" placeholder:"FILE" help:"A file with the fleet's secret, in place of CAIRN_SECRET."`
	// Secret is what the nodes of a fleet share. It is CAIRN_SECRET, and has no
	// flag, which every user of the machine could read.
	Secret string `kong:"-"`

	Site          string               `group:"Sites" placeholder:"NAME" help:"The nodes of a site share a ring, and are one cache. Without it, a node is a gateway of the site called default."`
	Link          []string             `group:"Sites" placeholder:"SITE" help:"The sites next to this one. One end of a link need name it."`
	Gateway       bool                 `group:"Sites" help:"This site can reach the origin."`
	Strategy      cooperation.Strategy `group:"Sites" placeholder:"NAME" help:"How sites find and place copies: one of ${strategies}."`
	OriginPenalty int                  `group:"Sites" placeholder:"HOPS" help:"How much further than the origin the nearest strategy goes for a copy."`
	Notify        cooperation.Notify   `group:"Sites" placeholder:"none|all|requester" help:"Which sites tell their neighbours of a copy, under lth-s and lth-m."`

	AdminTokenFile string `group:"Access" placeholder:"FILE" help:"A file with the admin token, in place of CAIRN_ADMIN_TOKEN."`
	// AdminToken is needed for all of the admin API but health checks and metrics, unless that
	// listens on loopback and no token is set. It is CAIRN_ADMIN_TOKEN.
	AdminToken string   `kong:"-"`
	Pprof      bool     `group:"Access" help:"Serve Go profiles at /debug/pprof/ on the admin port."`
	PurgeFrom  []string `group:"Access" placeholder:"CIDR" help:"Clients that may use the PURGE method, or off."`

	Policy           eviction.Policy    `group:"Caching" placeholder:"NAME" help:"How to choose what to evict: one of ${policies}."`
	Objective        eviction.Objective `group:"Caching" placeholder:"hits|bytes" help:"Whether cost-value and gdsf save requests or traffic."`
	DefaultTTL       time.Duration      `group:"Caching" name:"default-ttl" placeholder:"TIME" help:"The lifetime of a response that states none, for clients with neither cookies nor credentials."`
	Compress         bool               `group:"Caching" help:"Compress cacheable text with br, zstd or gzip, once for each stored object."`
	StaleGrace       time.Duration      `group:"Caching" placeholder:"TIME" help:"How long past its lifetime an object is served while the origin cannot be reached, unless it forbids that."`
	SegmentThreshold Size               `group:"Caching" placeholder:"SIZE" help:"A larger object is cached in segments of 1 MiB, if its origin serves ranges. The default is 4MiB, or --max-object-size if that is less."`

	OriginHost     string   `group:"Proxying" placeholder:"auto|client|origin|NAME" help:"The Host sent to the origin. auto is the client's, unless that is an IP address or localhost, or the origin is https."`
	OriginCA       string   `group:"Proxying" name:"origin-ca" placeholder:"FILE" help:"PEM certificates to trust for an https origin, in place of the system's."`
	TrustedProxies []string `group:"Proxying" placeholder:"CIDR" help:"Clients whose Forwarded and X-Forwarded-* fields are believed."`

	LogLevel        slog.Level `group:"Logs" placeholder:"LEVEL" help:"debug, info, warn or error."`
	LogFormat       Format     `group:"Logs" placeholder:"text|json" help:"How the log, on standard error, is written."`
	AccessLog       string     `group:"Logs" placeholder:"FILE" help:"Log each request to this file, or to standard output if it is -."`
	AccessLogFormat Format     `group:"Logs" placeholder:"combined|json" help:"How the access log is written."`

	HeaderTimeout     time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a client to send a request's header."`
	IdleTimeout       time.Duration `group:"Timeouts" placeholder:"TIME" help:"Between a client's requests on one connection."`
	ConnectTimeout    time.Duration `group:"Timeouts" placeholder:"TIME" help:"To connect to the origin."`
	OriginTimeout     time.Duration `group:"Timeouts" placeholder:"TIME" help:"For the origin to begin its response."`
	OriginIdleTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"For an unused connection to the origin. Keep it below the origin's own, or a POST may meet one that is closing."`
	PeerTimeout       time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a peer that sends nothing, not even a heartbeat. Four round trips are added."`
	StallTimeout      time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a body that makes no progress, in any direction."`
	DrainDelay        time.Duration `group:"Timeouts" placeholder:"TIME" help:"How long a node that is stopping goes on accepting clients, so that a load balancer can see /readyz fail."`
	DrainTimeout      time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a node that is stopping to hand over its objects and finish its requests."`

	MaxObjectSize  Size `group:"Limits" placeholder:"SIZE" help:"Larger bodies are passed through, unless they can be segmented. The default is a quarter of --memory."`
	MaxHeaderSize  Size `group:"Limits" placeholder:"SIZE" help:"A request with a larger header gets 431; such a response, 502."`
	MaxTargetSize  Size `group:"Limits" placeholder:"SIZE" help:"A longer path and query gets 414."`
	MaxUploadSize  Size `group:"Limits" placeholder:"SIZE" help:"A larger request body gets 413. The default is no limit."`
	MaxVariants    int  `group:"Limits" placeholder:"N" help:"Variants kept of one URL. One more pushes out the oldest."`
	MaxTags        int  `group:"Limits" placeholder:"N" help:"A response with more tags is not stored."`
	MaxWaiters     int  `group:"Limits" placeholder:"N" help:"Requests that wait for one fetch. More get 503."`
	MaxConnections int  `group:"Limits" placeholder:"N" help:"Client connections. More get 503."`
}

// Default returns the settings that a node has unless told otherwise. They lack
// only an Origin.
func Default() Config {
	return Config{
		Listen: ":8080",
		Admin:  "127.0.0.1:8081",
		Memory: 256 * MiB,
		Weight: 1,

		DiskSize: 10 * GiB,

		OriginPenalty: 2,

		PurgeFrom: []string{"127.0.0.1", "::1"},

		StaleGrace: 10 * time.Minute,
		OriginHost: HostAuto,

		HeaderTimeout:     10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		ConnectTimeout:    5 * time.Second,
		OriginTimeout:     time.Minute,
		PeerTimeout:       peer.DefaultSilence,
		OriginIdleTimeout: 4 * time.Second,
		StallTimeout:      time.Minute,
		DrainTimeout:      25 * time.Second,

		MaxHeaderSize:  64 * KiB,
		MaxTargetSize:  16 * KiB,
		MaxVariants:    64,
		MaxTags:        1024,
		MaxWaiters:     10_000,
		MaxConnections: 20_000,
	}
}

// InFleet reports whether the node looks for peers.
func (c *Config) InFleet() bool { return c.Gossip != "" || len(c.Join) > 0 }
