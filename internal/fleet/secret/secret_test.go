package secret

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func derive(t *testing.T, text, cluster string) *Keys {
	t.Helper()
	keys, err := Derive(text, cluster)
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

func accepts(t *testing.T, k, peer *Keys) bool {
	t.Helper()
	certificate, err := x509.ParseCertificate(peer.Certificate.Certificate[0])
	if err != nil {
		t.Fatal(err)
	}
	return k.Verify(tls.ConnectionState{PeerCertificates: []*x509.Certificate{certificate}}) == nil
}

func TestPeersAreAcceptedByTheirFirstSecretAndCluster(t *testing.T) {
	k := derive(t, "new\nold", "a")
	for _, tt := range []struct {
		text, cluster string
		want          bool
	}{{"new", "a", true}, {"old\nother", "a", true}, {"other\nnew", "a", false}, {"New", "a", false}, {"new", "b", false}} {
		if got := accepts(t, k, derive(t, tt.text, tt.cluster)); got != tt.want {
			t.Errorf("%q in cluster %s accepted: %v", tt.text, tt.cluster, got)
		}
	}
	if k.Verify(tls.ConnectionState{}) == nil {
		t.Error("a peer with no certificate is accepted")
	}
}

func TestASecretMeansTheSameHoweverItIsSaved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte("\ufeff one \r\n\r\ntwo\rone\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	text, err := ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	got, one, two := derive(t, text, ""), derive(t, "one", ""), derive(t, "two", "")
	if !reflect.DeepEqual(got.Gossip, [][]byte{one.Gossip[0], two.Gossip[0]}) || got.FleetID != one.FleetID {
		t.Error("the file gives other keys than its secrets do")
	}
	if bytes.Equal(one.Gossip[0], two.Gossip[0]) || one.FleetID == two.FleetID || one.FleetID == derive(t, "one", "b").FleetID {
		t.Error("different fleets share a key or an id")
	}
}

func TestOneToFourSecretsAreNeeded(t *testing.T) {
	for text, want := range map[string]bool{"": false, "\t\n": false, "a\nb\nc\nd": true, "a\nb\nc\nd\ne": false} {
		if _, err := Derive(text, ""); (err == nil) != want {
			t.Errorf("%q: error %v", text, err)
		}
	}
}

func TestAnyShortSecretIsWeak(t *testing.T) {
	long := strings.Repeat("x", weakBelow)
	for text, want := range map[string]bool{long: false, long[1:]: true, long + "\nx": true, "x\n" + long: true} {
		if derive(t, text, "").Weak != want {
			t.Errorf("%q is weak: %v", text, !want)
		}
	}
}
