package cooperation

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/hashicorp/serf/serf"
)

// Member is one node of a fleet.
type Member struct {
	Name   string         `json:"name"`
	Status Status         `json:"status"`
	Gossip netip.AddrPort `json:"gossip,omitzero"`
	Peer   netip.AddrPort `json:"peer,omitzero"`
	Weight float64        `json:"weight"`
	// Share is the fraction of its site's ring that the member owns.
	Share float64 `json:"share"`
	// Draining is set while the member hands over its objects before it leaves.
	Draining bool `json:"draining,omitempty"`
	// Unhealthy is set while the member cannot fetch objects; see [Fleet.SetHealth].
	Unhealthy bool `json:"unhealthy,omitempty"`
	// Protocol is the [Protocol] of the member's release.
	Protocol int `json:"protocol"`

	// Persistent is set if what the member holds outlasts it, and so may come back.
	Persistent bool `json:"persistent,omitempty"`

	Site    string   `json:"site"`
	Links   []string `json:"links,omitempty"`
	Gateway bool     `json:"gateway,omitempty"`

	epoch uint64 // when its process started, which shows that it has restarted
	aside bool   // it is off the ring until it is healthy again
}

// Protocol rises with each release that can say more to its peers. Members of any two work together.
const Protocol = 2

// Status is whether a member is there.
type Status string

// The statuses of a member.
const (
	Alive  Status = "alive"
	Left   Status = "left"   // it said goodbye
	Failed Status = "failed" // it stopped answering
)

// Facts that seldom change travel as Serf tags. A node ignores tags that it does not know.
const (
	tagVersion    = "v"
	tagEpoch      = "epoch"
	tagPeerPort   = "peer"
	tagWeight     = "weight"
	tagDraining   = "draining"
	tagPersistent = "persistent"
	tagSite       = "site"
	tagLinks      = "links"
	tagGateway    = "gateway"
	tagProtocol   = "p"
	tagHealth     = "h"

	tagsVersion = "1"

	// The values of tagHealth. A member that stands aside also says that it is draining, which
	// takes it off the ring of the first release.
	healthy, unhealthy, standingAside = "0", "1", "2"
)

func (m Member) tags() map[string]string {
	health := healthy
	switch {
	case m.aside && !m.Draining:
		health = standingAside
	case m.Unhealthy:
		health = unhealthy
	}
	return map[string]string{
		tagProtocol:   strconv.Itoa(m.Protocol),
		tagHealth:     health,
		tagVersion:    tagsVersion,
		tagEpoch:      strconv.FormatUint(m.epoch, 36),
		tagPeerPort:   strconv.Itoa(int(m.Peer.Port())),
		tagWeight:     strconv.FormatFloat(m.Weight, 'g', -1, 64),
		tagDraining:   strconv.FormatBool(m.Draining || m.aside),
		tagPersistent: strconv.FormatBool(m.Persistent),
		tagSite:       m.Site,
		tagLinks:      strings.Join(m.Links, ","),
		tagGateway:    strconv.FormatBool(m.Gateway),
	}
}

// same reports whether nothing about a member has changed. The fields that it does not compare can
// change only with a restart, which changes the epoch.
func (m Member) same(o Member) bool {
	return m.Name == o.Name && m.epoch == o.epoch && m.Status == o.Status && m.Draining == o.Draining && m.Gossip == o.Gossip &&
		m.Unhealthy == o.Unhealthy && m.aside == o.aside
}

func validWeight(weight float64) bool { return weight >= 0 && weight <= MaxWeight }

func memberOf(s *serf.Member) (Member, error) {
	if version := s.Tags[tagVersion]; version != tagsVersion {
		return Member{}, fmt.Errorf("it speaks version %q of the fleet protocol, and this node speaks %q", version, tagsVersion)
	}
	ip, hasIP := netip.AddrFromSlice(s.Addr)
	epoch, epochErr := strconv.ParseUint(s.Tags[tagEpoch], 36, 64)
	port, portErr := strconv.ParseUint(s.Tags[tagPeerPort], 10, 16)
	weight, weightErr := strconv.ParseFloat(s.Tags[tagWeight], 64)
	if !hasIP || epochErr != nil || portErr != nil || weightErr != nil || !validWeight(weight) {
		return Member{}, fmt.Errorf("its tags are malformed: %q", s.Tags)
	}
	protocol, _ := strconv.Atoi(s.Tags[tagProtocol]) // the first release has none
	aside := s.Tags[tagHealth] == standingAside
	m := Member{
		Name:       s.Name,
		Status:     Alive,
		Gossip:     netip.AddrPortFrom(ip.Unmap(), s.Port),
		Peer:       netip.AddrPortFrom(ip.Unmap(), uint16(port)),
		Weight:     weight,
		Draining:   s.Tags[tagDraining] == "true" && !aside,
		Unhealthy:  s.Tags[tagHealth] == unhealthy || aside,
		Protocol:   max(protocol, 1),
		Persistent: s.Tags[tagPersistent] == "true",
		Site:       s.Tags[tagSite],
		Links:      strings.FieldsFunc(s.Tags[tagLinks], func(r rune) bool { return r == ',' }),
		Gateway:    s.Tags[tagGateway] == "true",
		epoch:      epoch,
		aside:      aside,
	}
	switch s.Status {
	case serf.StatusAlive:
	case serf.StatusLeaving, serf.StatusLeft:
		m.Status = Left
	default:
		m.Status = Failed
	}
	return m, nil
}
