package netaddr

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
)

func TestAddressesAreReadAsOperatorsWriteThem(t *testing.T) {
	for address, want := range map[string]string{
		"80": ":80", " :80\n": ":80", "a:0": "a:0", "a": "a:7946", "10-0-0-1": "10-0-0-1:7946", "10.0.0.1": "10.0.0.1:7946",
		"::1": "[::1]:7946", "[::1]": "[::1]:7946", "[fe80::1%eth0]:80": "[fe80::1%eth0]:80",
		"": "", "-1": "", "65536": "", "99999999999999999999": "", "a:": "", "a:http": "", "a:1:2": "", "http://a": "",
		"a b": "", "a\nb:80": "", "[]": "", "a]": "", "[::1": "", "[[::1]]": "", "::1%]x": "",
	} {
		if got, err := HostPort(address, GossipPort); got != want || (err != nil) != (want == "") {
			t.Errorf("%q = %q, %v; want %q", address, got, err, want)
		}
	}
	if got, err := HostPort("a", ""); err == nil {
		t.Errorf("a host with no port and no default = %q", got)
	}
}

func TestResolveGivesOnePlainAddress(t *testing.T) {
	for address, want := range map[string]string{"80": "0.0.0.0:80", "127.0.0.1": "127.0.0.1:7946", "[::1]:1": "[::1]:1"} {
		if got, err := Resolve(address, GossipPort); got.String() != want || err != nil {
			t.Errorf("%q = %v, %v; want %s", address, got, err, want)
		}
	}
}

func TestListenErrorsNameTheFlag(t *testing.T) {
	listener, err := Listen("--listen", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if _, err := Listen("--admin", listener.Addr().String()); !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), "--admin") {
		t.Errorf("taken port: %v", err)
	}
	if _, err := Listen("--admin", "127.0.0.1"); err == nil || !strings.Contains(err.Error(), "--admin") {
		t.Errorf("no port: %v", err)
	}
}

func TestNetworksHoldClientsInAnyNotation(t *testing.T) {
	networks, err := ParseNetworks([]string{" 10.1.2.3/8", "::ffff:192.0.2.1", "::ffff:198.51.100.0/120", "fe80::/10"})
	if err != nil {
		t.Fatal(err)
	}
	for ip, want := range map[string]bool{
		"10.9.9.9": true, "11.0.0.0": false, "192.0.2.1": true, "192.0.2.2": false,
		"198.51.100.7": true, "198.51.101.7": false, "fe80::1": true, "::1": false,
	} {
		if client := Of(&net.TCPAddr{IP: net.ParseIP(ip), Zone: "eth0"}); networks.Contains(client.Addr()) != want {
			t.Errorf("%s is held: %v", ip, !want)
		}
	}
	if networks.Contains(Of(&net.UnixAddr{}).Addr()) {
		t.Error("a client with no IP address is held")
	}
	for _, text := range []string{"", "a", "10.0.0.0/33", "10.0.0.1:80"} {
		if _, err := ParseNetworks([]string{text}); err == nil {
			t.Errorf("%q is taken for a network", text)
		}
	}
}

func FuzzAddress(f *testing.F) {
	for _, text := range []string{"80", "a:1", "[::1%x]", "::ffff:10.0.0.1", "10.0.0.0/8"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := HostPort(text, GossipPort); err == nil {
			if _, _, err := net.SplitHostPort(address); err != nil {
				t.Error(err)
			}
		}
		networks, err := ParseNetworks([]string{text})
		if ip, ipErr := netip.ParseAddr(text); ipErr == nil && err == nil && !networks.Contains(ip.Unmap().WithZone("")) {
			t.Errorf("%v does not hold %v", networks, ip)
		}
	})
}
