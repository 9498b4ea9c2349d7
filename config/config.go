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
	// HostAuto is the client's Host, unless that is an IP address or localhost, or the origin is https.
	HostAuto = "auto"
	// HostClient is always the client's Host.
	HostClient = "client"
	// HostOrigin is always the origin's own host.
	HostOrigin = "origin"
)

// Config is the settings of one node. Start from [Default], since zero is not a
// valid value of every field.
type Config struct {
	// Origin is the server to cache: http://host:port, https://host, h2c://host:port or unix:/path.
	// It is required, unless there are Routes or the node has a handler.
	Origin string `placeholder:"URL" help:"The server to cache: http://host:port, https://host, h2c://host:port or unix:/path. Required, unless a file has routes."`
	// Listen is the address at which clients connect.
	Listen string `placeholder:"ADDR" help:"Where clients connect."`
	// H2C lets clients speak HTTP/2 without TLS too, if they begin with it, as gRPC clients do.
	H2C bool `name:"h2c" env:"CAIRN_H2C" help:"Also speak HTTP/2 without TLS, to clients that begin with it, as gRPC's do."`
	// Admin is the address of the admin API, or [Off].
	Admin string `placeholder:"ADDR" help:"Where the admin API listens, or off."`
	// Memory is the budget for objects, their bookkeeping and bodies in flight.
	Memory Size `placeholder:"SIZE" help:"Memory for objects, their bookkeeping and bodies in flight. In a container with a limit, the default is what fits in that."`
	// Disk is a directory that also keeps objects, so that they outlast a restart. Empty is none.
	Disk string `placeholder:"DIR" help:"Also keep objects in this directory, where they outlast a restart."`
	// DiskSize is how much of Disk to fill.
	DiskSize Size `placeholder:"SIZE" help:"How much of it to fill."`
	// Routes send some requests to origins of their own, and have no flag. Origin takes the
	// requests that no route does.
	Routes []Route `kong:"-"`
	// Preset names a list of rules for an application, which come before Rules; see [Preset].
	Preset string `placeholder:"NAME" help:"Rules for an application: drupal, hls, magento, mediawiki, nextjs, shopware, symfony or wordpress."`
	// Rules adjust what happens to some requests, on every route. They have no flag.
	Rules []Rule `kong:"-"`

	// TLSCert lists files of PEM certificate chains, which turn on TLS and HTTP/2. A client gets
	// the first that suits the name it asks for.
	TLSCert []string `group:"TLS" name:"tls-cert" placeholder:"FILE" help:"PEM certificate chains, chosen by the name that a client asks for. They turn on TLS and HTTP/2."`
	// TLSKey lists the files of their keys, in the same order.
	TLSKey []string `group:"TLS" name:"tls-key" placeholder:"FILE" help:"Their keys, in the same order."`
	// TLSListen is the address at which TLS clients connect. If it is empty, Listen itself speaks
	// TLS; but with ACME, a Listen at port 80 or left at its default stands for ports 80 and 443.
	TLSListen string `group:"TLS" name:"tls-listen" placeholder:"ADDR" help:"Where TLS clients connect. Without it, --listen itself speaks TLS, or with --acme-hosts the ports are 80 and 443."`
	// HTTP3 also speaks HTTP/3, over UDP at the number of the TLS port.
	HTTP3 bool `group:"TLS" name:"http3" env:"CAIRN_HTTP3" help:"Also speak HTTP/3, over UDP at the number of the TLS port."`
	// ACME gets certificates from an authority, which turn on TLS as TLSCert does.
	ACME ACME `group:"TLS" embed:"" prefix:"acme-"`

	// Name is this node's name, unique in the fleet. If it is empty, it is made of the host name
	// and the gossip port.
	Name string `group:"Fleet" placeholder:"NAME" help:"This node's name, unique in the fleet. The default is the host name and gossip port."`
	// Cluster keeps unrelated fleets apart: nodes with different values ignore each other.
	Cluster string `group:"Fleet" placeholder:"NAME" help:"Keeps unrelated fleets apart."`
	// Gossip is the address for gossip, TCP and UDP. If it is empty but Join is not, it is :7946.
	// With neither, the node runs alone.
	Gossip string `group:"Fleet" placeholder:"ADDR" help:"Where to listen for gossip, TCP and UDP. With --join alone it is :7946. With neither, the node runs alone."`
	// Peer is the address at which peers fetch objects. If it is empty, it is a free port at the
	// gossip address.
	Peer string `group:"Fleet" placeholder:"ADDR" help:"Where peers fetch objects. The default is a free port at the gossip address."`
	// Join lists gossip addresses of other nodes. A host name stands for all its addresses.
	Join []string `group:"Fleet" placeholder:"ADDR" help:"Gossip addresses of other nodes. A host name stands for all its addresses."`
	// Advertise is the IP address at which peers reach this node. If it is empty, it is that of
	// Gossip, or else a private address of this machine.
	Advertise string `group:"Fleet" placeholder:"IP" help:"The address at which peers reach this node."`
	// Weight is this node's share of the ring, from 0 to 32. A node of weight 0 owns nothing.
	Weight float64 `group:"Fleet" placeholder:"N" help:"This node's share of the ring, from 0 (owns nothing) to 32."`
	// SecretFile is a file with the fleet's secret, in place of Secret. Changes to it are taken up
	// while the node runs.
	SecretFile string `group:"Fleet" placeholder:"FILE" help:"A file with the fleet's secret, in place of CAIRN_SECRET."`
	// Secret is what the nodes of a fleet share. It is CAIRN_SECRET, and has no
	// flag, which every user of the machine could read.
	Secret string `kong:"-"`

	// Site names the nodes that share a ring, and so are one cache. If it is empty, the node is a
	// gateway of the site called default.
	Site string `group:"Sites" placeholder:"NAME" help:"The nodes of a site share a ring, and are one cache. Without it, a node is a gateway of the site called default."`
	// Link lists the sites next to this one. Only one end of a link needs to name it.
	Link []string `group:"Sites" placeholder:"SITE" help:"The sites next to this one. One end of a link need name it."`
	// Gateway says that this site can reach the origin.
	Gateway bool `group:"Sites" help:"This site can reach the origin."`
	// Strategy is how sites find and place copies. All nodes should have the same.
	Strategy cooperation.Strategy `group:"Sites" placeholder:"NAME" help:"How sites find and place copies: one of ${strategies}."`
	// OriginPenalty is how many hops further than the origin [cooperation.Nearest] goes for a
	// copy.
	OriginPenalty int `group:"Sites" placeholder:"HOPS" help:"How much further than the origin the nearest strategy goes for a copy."`
	// Notify is which sites tell their neighbours of a copy, under [cooperation.LTHS] and
	// [cooperation.LTHM].
	Notify cooperation.Notify `group:"Sites" placeholder:"none|all|requester" help:"Which sites tell their neighbours of a copy, under lth-s and lth-m."`

	// AdminTokenFile is a file with the admin token, in place of AdminToken.
	AdminTokenFile string `group:"Access" placeholder:"FILE" help:"A file with the admin token, in place of CAIRN_ADMIN_TOKEN."`
	// AdminToken is needed for all of the admin API but health checks and metrics, unless that
	// listens on loopback and no token is set. It is CAIRN_ADMIN_TOKEN.
	AdminToken string `kong:"-"`
	// Pprof serves Go profiles at /debug/pprof/ on the admin port.
	Pprof bool `group:"Access" help:"Serve Go profiles at /debug/pprof/ on the admin port."`
	// PurgeFrom lists the addresses and networks of the clients that may use the PURGE method, or
	// is just [Off].
	PurgeFrom []string `group:"Access" placeholder:"CIDR" help:"Clients that may use the PURGE method, or off."`

	// Policy chooses what to evict, from memory and from the disk.
	Policy eviction.Policy `group:"Caching" placeholder:"NAME" help:"How to choose what to evict: one of ${policies}."`
	// Objective is whether [eviction.CostValue] and [eviction.GDSF] save requests or traffic.
	Objective eviction.Objective `group:"Caching" placeholder:"hits|bytes" help:"Whether cost-value and gdsf save requests or traffic."`
	// DefaultTTL is the lifetime of a response that states none, for clients with neither cookies
	// nor credentials. At zero it is guessed from Last-Modified.
	DefaultTTL time.Duration `group:"Caching" name:"default-ttl" placeholder:"TIME" help:"The lifetime of a response that states none, for clients with neither cookies nor credentials."`
	// Compress compresses cacheable text with br, zstd or gzip, once for each stored object.
	Compress bool `group:"Caching" help:"Compress cacheable text with br, zstd or gzip, once for each stored object."`
	// StaleGrace is how long past its lifetime an object is served while the origin cannot be
	// reached, unless the object forbids that.
	StaleGrace time.Duration `group:"Caching" placeholder:"TIME" help:"How long past its lifetime an object is served while the origin cannot be reached, unless it forbids that."`
	// TagHeaders names further response fields that hold tags, separated by commas or spaces.
	TagHeaders []string `group:"Caching" placeholder:"FIELD" help:"Response fields that hold tags, beside the built-in ones."`
	// SegmentThreshold is the size above which an object is cached in segments of 1 MiB, if its
	// origin serves ranges. At zero it is 4 MiB, or MaxObjectSize if that is less.
	SegmentThreshold Size `group:"Caching" placeholder:"SIZE" help:"A larger object is cached in segments of 1 MiB, if its origin serves ranges. The default is 4MiB, or --max-object-size if that is less."`

	// OriginHost is the Host sent to the origin: [HostAuto], [HostClient], [HostOrigin] or a host
	// name.
	OriginHost string `group:"Proxying" placeholder:"auto|client|origin|NAME" help:"The Host sent to the origin. auto is the client's, unless that is an IP address or localhost, or the origin is https."`
	// OriginCA is a file of PEM certificates to trust for an https origin, in place of the
	// system's.
	OriginCA string `group:"Proxying" name:"origin-ca" placeholder:"FILE" help:"PEM certificates to trust for an https origin, in place of the system's."`
	// OriginVersion names the version of the application behind this node. Nodes share objects only
	// with those of the same version, and purges with all.
	OriginVersion string `group:"Proxying" placeholder:"TEXT" help:"The version of the application behind this node. Nodes share objects only with those of the same version, and purges with all."`
	// TrustedProxies lists the addresses and networks whose Forwarded and X-Forwarded-* fields are
	// believed.
	TrustedProxies []string `group:"Proxying" placeholder:"CIDR" help:"Clients whose Forwarded and X-Forwarded-* fields are believed."`
	// ProxyProtocol lists the addresses and networks whose connections begin with a header of the
	// PROXY protocol, version 1 or 2, which gives the client's address.
	ProxyProtocol []string `group:"Proxying" placeholder:"CIDR" help:"Load balancers whose connections begin with a header of the PROXY protocol, v1 or v2."`

	// LogLevel is the least level that the cairn command logs. The library leaves that to its
	// logger.
	LogLevel slog.Level `group:"Logs" placeholder:"LEVEL" help:"debug, info, warn or error."`
	// LogFormat is how the cairn command writes its log. The library leaves that to its logger.
	LogFormat Format `group:"Logs" placeholder:"text|json" help:"How the log, on standard error, is written."`
	// AccessLog is a file to log each request to, or - for standard output. Empty and [Off] are
	// none.
	AccessLog string `group:"Logs" placeholder:"FILE" help:"Log each request to this file, or to standard output if it is -."`
	// AccessLogFormat is how the access log is written.
	AccessLogFormat Format `group:"Logs" placeholder:"combined|json" help:"How the access log is written."`

	// HeaderTimeout is how long a client may take to send a request's header.
	HeaderTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a client to send a request's header."`
	// IdleTimeout is how long a client's connection is kept between requests.
	IdleTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"Between a client's requests on one connection."`
	// ConnectTimeout is how long connecting to an origin may take.
	ConnectTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"To connect to the origin."`
	// OriginTimeout is how long an origin may take to begin its response.
	OriginTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"For the origin to begin its response."`
	// OriginIdleTimeout is how long an unused connection to an origin is kept. Keep it below the
	// origin's own limit, or a POST may meet a connection that is closing.
	OriginIdleTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"For an unused connection to the origin. Keep it below the origin's own, or a POST may meet one that is closing."`
	// PeerTimeout is how long a peer may send nothing, not even a heartbeat, before others stand
	// in for it. Four round trips are added.
	PeerTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a peer that sends nothing, not even a heartbeat. Four round trips are added."`
	// StallTimeout is how long a body may make no progress, in any direction.
	StallTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a body that makes no progress, in any direction."`
	// DrainDelay is how long a node that is stopping goes on accepting clients, so that a load
	// balancer can see /readyz fail.
	DrainDelay time.Duration `group:"Timeouts" placeholder:"TIME" help:"How long a node that is stopping goes on accepting clients, so that a load balancer can see /readyz fail."`
	// DrainTimeout is how long a node that is stopping may take to hand its objects off and finish
	// its requests.
	DrainTimeout time.Duration `group:"Timeouts" placeholder:"TIME" help:"For a node that is stopping to hand over its objects and finish its requests."`

	// MaxObjectSize is the largest body that is stored whole. A larger one is passed through,
	// unless it can be segmented. At zero it is a quarter of Memory.
	MaxObjectSize Size `group:"Limits" placeholder:"SIZE" help:"Larger bodies are passed through, unless they can be segmented. The default is a quarter of --memory."`
	// MaxHeaderSize limits a header. A request over it gets 431, and a response over it becomes a
	// 502.
	MaxHeaderSize Size `group:"Limits" placeholder:"SIZE" help:"A request with a larger header gets 431; such a response, 502."`
	// MaxTargetSize limits a request's path and query. A request over it gets 414.
	MaxTargetSize Size `group:"Limits" placeholder:"SIZE" help:"A longer path and query gets 414."`
	// MaxUploadSize limits a request's body. A request over it gets 413. Zero is no limit.
	MaxUploadSize Size `group:"Limits" placeholder:"SIZE" help:"A larger request body gets 413. The default is no limit."`
	// MaxVariants is how many variants of one URL are kept. One more pushes out the oldest.
	MaxVariants int `group:"Limits" placeholder:"N" help:"Variants kept of one URL. One more pushes out the oldest."`
	// MaxTags is how many tags a response may have and still be stored.
	MaxTags int `group:"Limits" placeholder:"N" help:"A response with more tags is not stored."`
	// MaxWaiters is how many requests may wait for one fetch. More get 503.
	MaxWaiters int `group:"Limits" placeholder:"N" help:"Requests that wait for one fetch. More get 503."`
	// MaxConnections is how many clients may be connected to the node's own listeners. More get
	// 503.
	MaxConnections int `group:"Limits" placeholder:"N" help:"Client connections. More get 503."`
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
