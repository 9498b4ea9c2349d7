package admin

import (
	"net/http"

	"github.com/cairnproxy/cairn/cooperation"
)

// Status is how one node is doing. Its counts run from the node's start, but for Purges,
// which a disk keeps.
type Status struct {
	Name  string `json:"name"`
	Ready bool   `json:"ready"`
	// Objects and Bytes are those of the content store, without hot copies.
	Objects     int   `json:"objects"`
	Bytes       int64 `json:"bytes"`
	Memory      int64 `json:"memory"`
	DiskObjects int   `json:"disk_objects"`
	DiskBytes   int64 `json:"disk_bytes"`
	// Waiting is how many requests wait for another's fetch to begin.
	Waiting int `json:"waiting"`

	Answers        Answers `json:"answers"`
	PeerRequests   int64   `json:"peer_requests"`
	OriginRequests int64   `json:"origin_requests"`
	Purges         uint64  `json:"purges"`
	GossipBytes    uint64  `json:"gossip_bytes"`
}

// Answers counts responses to clients by where they came from.
type Answers struct {
	Local  int64 `json:"local"`
	Peer   int64 `json:"peer"`
	Origin int64 `json:"origin"`
	Own    int64 `json:"own"` // Cairn's errors, and its answers to PURGE
}

// FleetMember is a member and, if it answered, its status.
type FleetMember struct {
	cooperation.Member
	Node *Status `json:"node,omitempty"`
}

// Hottest is what the fleet's clients have asked for most of late.
type Hottest struct {
	Names []HotName `json:"names"`
	// Silent names the members that did not answer.
	Silent []string `json:"silent,omitempty"`
}

// HotName is a URL, with all its variants and both schemes.
type HotName struct {
	URL string `json:"url"`
	// Cut says that URL is only the start of a very long one.
	Cut bool `json:"cut,omitempty"`
	// Rate is an estimate, in requests a second.
	Rate float64 `json:"rate"`
}

// Purge is the body of a request to purge.
type Purge struct {
	URL    string `json:"url,omitempty"`
	Prefix string `json:"prefix,omitempty"`
	Tag    string `json:"tag,omitempty"`
	All    bool   `json:"all,omitempty"`
	Soft   bool   `json:"soft,omitempty"`
}

// Purged is the reply to a purge, and to a request to forget a member.
type Purged struct {
	// Pending names the members that have not applied it yet.
	Pending []string `json:"pending"`
	// Held says, of a purge by URL, whether any node had the URL. It is absent if that was not asked, or is not known.
	Held *bool `json:"held,omitempty"`
}

// NewPurged returns the reply, and its status, for a purge that these members have
// yet to apply.
func NewPurged(pending []string) (Purged, int) {
	if len(pending) == 0 {
		return Purged{Pending: []string{}}, http.StatusOK
	}
	return Purged{Pending: pending}, http.StatusAccepted
}

// Location is what the fleet knows of a URL.
type Location struct {
	URL     string `json:"url"`
	Name    string `json:"name"`
	Owner   string `json:"owner"`
	Cached  bool   `json:"cached"`
	Holders []Copy `json:"holders"`
	// Reason is a token for why it is not cached, or not all of it, and Explanation the same in words.
	Reason      string `json:"reason,omitempty"`
	Explanation string `json:"explanation,omitempty"`
	// Silent names the members that did not answer.
	Silent []string `json:"silent,omitempty"`
}

// Copy is one stored object.
type Copy struct {
	Node   string `json:"node"`
	URL    string `json:"url"`
	Hot    bool   `json:"hot"`
	Status int    `json:"status"`
	Size   int64  `json:"size"`
	// Segments is how many a large object has. SegmentsHeld is how many of them the fleet holds.
	Segments     int64  `json:"segments,omitempty"`
	SegmentsHeld *int64 `json:"segments_held,omitempty"`
	Age          int64  `json:"age"` // seconds, as is TTL
	TTL          int64  `json:"ttl"`
	Vary         string `json:"vary,omitempty"`
	Encoding     string `json:"encoding,omitempty"`
}

// Problem is the body of an error.
type Problem struct {
	Error string `json:"error"`
}
