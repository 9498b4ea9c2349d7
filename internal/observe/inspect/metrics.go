package inspect

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/observe/stats"
)

// Collector returns the metrics of the node. The results of all calls are equal.
func (i *Inspector) Collector() prometheus.Collector { return collector{i} }

func (i *Inspector) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(i.Collector(), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// collector reads a node's counters when it is scraped. No label takes its values
// from a request, so their number is bounded by the configuration.
type collector struct{ *Inspector }

func (c collector) Describe(descriptions chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(c, descriptions)
}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	node, counts := &c.opts, c.opts.Counters
	s := scrape{metrics, prometheus.Labels{"node": node.Cluster.Name()}}

	for source, label := range [...]string{
		exchange.FromProxy: "own", exchange.FromStore: "local", exchange.FromHotCopy: "hot", exchange.FromDisk: "disk", exchange.FromOwner: "owner", exchange.FromSummary: "summary", exchange.FromHint: "hint", exchange.FromSite: "site", exchange.FromOrigin: "origin",
	} {
		s.counter("answers_total", "Responses to clients, by where they came from.", counts.BySource[source].Count(), "source", label)
		s.histogram("answer_duration_seconds", "Time from a request to the header of its response.", counts.BySource[source], "source", label)
	}
	for i, count := range counts.ByClass {
		s.counter("responses_total", "Responses to clients, by the class of their status.", count.Value(), "class", strconv.Itoa(i+1)+"xx")
	}
	s.gauge("waiting_requests", "Requests that wait for another's fetch to begin.", float64(node.Cache.Waiting()))
	s.gauge("background_refreshes", "Stale objects that are being refreshed.", float64(node.Cache.Refreshing()))
	s.counter("compressions_total", "Bodies compressed.", counts.Compressions.Value())
	s.counter("esi_failures_total", "Includes that failed, whether or not their page went on without them.", counts.IncludeFailures.Value())
	s.counter("access_log_lost_lines_total", "Lines that the access log did not take.", counts.AccessLogLost.Value())

	s.counter("origin_requests_total", "Requests sent to origins, without health checks.", counts.OriginRequests.Value())
	for reason, count := range node.Advisor.Totals() {
		s.counter("origin_reasons_total", "Requests that went to an origin, by why the cache could not answer.", count, "reason", reason)
	}
	s.counter("origin_failures_total", "Those that got no response.", counts.OriginFailures.Value())
	s.counter("origin_received_bytes_total", "Bytes of bodies received from origins.", counts.OriginBytes.Value())
	for _, r := range node.Routes.All() {
		seen := map[string]bool{}
		for address, up := range r.Health {
			if name := address.String(); !seen[name] {
				seen[name] = true
				s.gauge("origin_up", "Whether an origin is thought to be up.", oneIf(up), "route", r.ID, "origin", name)
			}
		}
	}

	const peerHelp = "Requests for objects between nodes."
	s.counter("peer_requests_total", peerHelp, counts.PeerGetsSent.Value(), "direction", "sent")
	s.counter("peer_requests_total", peerHelp, counts.PeerGetsReceived.Value(), "direction", "received")
	s.counter("peer_failures_total", "Requests for objects that a peer failed.", counts.PeerFailures.Value())
	s.counter("peer_received_bytes_total", "Bytes of bodies received from peers.", counts.PeerBytes.Value())
	s.gauge("tunnels", "Connections to origins that are held for other sites.", float64(node.Cluster.Tunnels()))
	s.gauge("peers_down", "Peers whose breakers are open.", float64(len(node.Cluster.Down())))
	for by, evidence := range []string{stats.BySummary: "summary", stats.ByHint: "hint", stats.BySite: "site"} {
		const help = "Probes of peers said to hold an object. A false one is a false positive, or outdated."
		s.counter("probes_total", help, counts.ProbesMissed[by].Value(), "evidence", evidence, "result", "false")
		s.counter("probes_total", help, counts.ProbesFound[by].Value(), "evidence", evidence, "result", "found")
	}
	s.counter("handed_over_objects_total", "Objects sent to their new owners.", counts.HandedOff.Value())
	s.counter("gossip_sent_bytes_total", "Bytes of events put into gossip.", int64(node.Cluster.Fleet().GossipBytes()))
	s.counter("purges_total", "Purges applied, whichever node issued them.", int64(node.Purges.Generation()))
	s.gauge("purge_log_bytes", "The memory that the log of purges takes, beside the budget.", float64(node.Purges.Size()))
	for _, why := range purge.Losses() {
		s.counter("cache_discards_total", "Times that the node could no longer vouch for its objects.", node.Purger.Discards(why), "reason", string(why))
	}
	byGossip, byPull := node.Cluster.Fleet().Heard()
	for via, news := range map[string]cooperation.News{"gossip": byGossip, "pull": byPull} {
		s.counter("bloom_changes_total", "Changes to peers' summaries, by the way that they first came.", int64(news.Changes), "via", via)
		s.counter("hints_total", "Hints from peers, by the way that they first came.", int64(news.Hints), "via", via)
	}

	objects, bytes := node.Store.Usage()
	s.gauge("objects", "Objects in memory, without hot copies.", float64(objects))
	s.gauge("stored_bytes", "Their size, with bookkeeping.", float64(bytes))
	s.gauge("memory_budget_bytes", "The memory setting.", float64(node.Memory))
	s.counter("evictions_total", "Objects evicted from memory.", node.Store.Evictions())

	objects, bytes = node.Store.DiskUsage()
	s.gauge("disk_objects", "Objects on disk.", float64(objects))
	s.gauge("disk_bytes", "Their size, in whole blocks.", float64(bytes))
	const diskHelp = "Files of the disk tier that were damaged, or could not be read, written or removed."
	s.counter("disk_errors_total", diskHelp, counts.DiskDamage.Value(), "kind", "damaged")
	s.counter("disk_errors_total", diskHelp, counts.DiskFailures.Value(), "kind", "io")

	members := map[cooperation.Status]float64{cooperation.Alive: 0, cooperation.Left: 0, cooperation.Failed: 0}
	for _, m := range c.Members() {
		members[m.Status]++
	}
	for status, count := range members {
		s.gauge("members", "Members of the fleet, as this node sees it.", count, "status", string(status))
	}
	s.gauge("ready", "Whether /readyz succeeds.", oneIf(node.Ready()))

	for _, l := range node.Certificates.Lifetimes() {
		s.gauge("certificate_expiry_timestamp_seconds", "When a host's certificate expires, or 0 if it has none yet.", float64(max(l.Expiry.Unix(), 0)), "host", l.Host)
		if l.Managed {
			s.gauge("certificate_renewal_timestamp_seconds", "When ACME is to renew it, or 0 if it has none yet.", float64(max(l.Renewal.Unix(), 0)), "host", l.Host)
		}
	}
	if acme := node.Certificates.ACME; acme != nil {
		const help = "Orders of certificates that this node has placed."
		s.counter("acme_orders_total", help, acme.Issued.Load(), "result", "issued")
		s.counter("acme_orders_total", help, acme.Failed.Load(), "result", "failed")
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// scrape makes metrics. Labels are given as names and values in turn.
type scrape struct {
	metrics  chan<- prometheus.Metric
	constant prometheus.Labels
}

func (s scrape) describe(name, help string, labels []string) (_ *prometheus.Desc, values []string) {
	var names []string
	for i := 0; i < len(labels); i += 2 {
		names, values = append(names, labels[i]), append(values, strings.ToValidUTF8(labels[i+1], "?"))
	}
	return prometheus.NewDesc("cairn_"+name, help, names, s.constant), values
}

func (s scrape) counter(name, help string, value int64, labels ...string) {
	description, values := s.describe(name, help, labels)
	s.metrics <- prometheus.MustNewConstMetric(description, prometheus.CounterValue, float64(value), values...)
}

func (s scrape) gauge(name, help string, value float64, labels ...string) {
	description, values := s.describe(name, help, labels)
	s.metrics <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, value, values...)
}

func (s scrape) histogram(name, help string, h *stats.Histogram, labels ...string) {
	count, sum, within := h.Snapshot()
	description, values := s.describe(name, help, labels)
	s.metrics <- prometheus.MustNewConstHistogram(description, count, sum, within, values...)
}
