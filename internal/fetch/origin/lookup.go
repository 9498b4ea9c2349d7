package origin

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	lookupInterval = 5 * time.Second
	maxAddresses   = 64 // of one host
)

// Resolver returns the addresses of a host name.
type Resolver func(ctx context.Context, host string) ([]netip.Addr, error)

func (m *member) String() string {
	if !m.ip.IsValid() {
		return m.address.String()
	}
	return m.address.String() + " at " + m.ip.String()
}

func (p *Pool) needsLookup(a Address) bool {
	_, err := netip.ParseAddr(a.hostName())
	return err != nil && !a.IsLoopback() && p.opts.Dialing.Local == nil && p.opts.Dialing.Transport == nil
}

// lookUp brings the members into line with the addresses of their hosts, and reports whether it has
// added any. A host that cannot be looked up keeps the addresses that it had.
func (p *Pool) lookUp(ctx context.Context) (changed bool) {
	ctx, cancel := context.WithTimeout(ctx, lookupInterval)
	defer cancel()
	resolve, old := p.opts.Resolve, p.all()
	if resolve == nil {
		resolve = func(ctx context.Context, host string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		}
	}
	addresses := addressesIn(old)
	for _, a := range slices.Concat(p.opts.Primaries, p.opts.Backups) {
		if !p.needsLookup(a) {
			continue
		}
		if found, err := resolve(ctx, a.hostName()); err == nil && len(found) > 0 {
			addresses[a] = choose(found)
		}
	}
	p.members.Store(p.membersAt(addresses, func(address Address, ip netip.Addr) *member {
		if m := find(old, address, ip); m != nil {
			return m
		}
		changed = true
		return p.newMember(address, ip)
	}))
	for _, m := range old {
		if !slices.Contains(p.all(), m) {
			m.Close()
		}
	}
	return changed
}

// choose returns the addresses to balance over. If a host has both IPv4 and IPv6 addresses, only
// the IPv4 ones are used, or each server would count twice. The zero address is then among the
// result. It stands for dialling the host by name, which also tries IPv6.
func choose(found []netip.Addr) []netip.Addr {
	var ips []netip.Addr
	for _, ip := range found {
		ips = append(ips, ip.Unmap())
	}
	slices.SortFunc(ips, netip.Addr.Compare)
	ips = slices.Compact(ips)
	switch first6 := slices.IndexFunc(ips, netip.Addr.Is6); {
	case first6 == 1:
		return []netip.Addr{{}}
	case first6 > 1:
		return append(ips[:min(first6, maxAddresses)], netip.Addr{})
	}
	return ips[:min(len(ips), maxAddresses)]
}

// membersAt returns a member for each address. The member that dials by name is only a backup if
// its host has other members.
func (p *Pool) membersAt(addresses map[Address][]netip.Addr, get func(Address, netip.Addr) *member) *members {
	next := &members{}
	for i, address := range slices.Concat(p.opts.Primaries, p.opts.Backups) {
		ips := addresses[address]
		if ips == nil {
			ips = []netip.Addr{{}}
		}
		for _, ip := range ips {
			if m := get(address, ip); i < len(p.opts.Primaries) && (ip.IsValid() || len(ips) == 1) {
				next.primaries = append(next.primaries, m)
			} else {
				next.backups = append(next.backups, m)
			}
		}
	}
	return next
}

func addressesIn(all []*member) map[Address][]netip.Addr {
	addresses := map[Address][]netip.Addr{}
	for _, m := range all {
		if !slices.Contains(addresses[m.address], m.ip) {
			addresses[m.address] = append(addresses[m.address], m.ip)
		}
	}
	return addresses
}

func find(all []*member, address Address, ip netip.Addr) *member {
	if i := slices.IndexFunc(all, func(m *member) bool { return m.address == address && m.ip == ip }); i >= 0 {
		return all[i]
	}
	return nil
}
