package naming

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func mustName(t *testing.T, url string) Name {
	t.Helper()
	name, err := FromURL(url)
	if err != nil {
		t.Fatal(err)
	}
	return name
}

func pick(r *rand.Rand, choices ...string) string { return choices[r.IntN(len(choices))] }

func TestURLsFoldOnlyWhatOriginsCannotSee(t *testing.T) {
	for _, tt := range []struct{ url, shown, back string }{
		{"HTTP://A.Com:80", "/com/a//s=http/h=2", "http://a.com/"},
		{"https://a.com:443?x", "/com/a//q=x/s=https/h=2", "https://a.com/?x"},
		{"https://a.com:80/", "/com/a/p=80//s=https/h=2", "https://a.com:80/"},
		{"http://a:/B//%2f/..#top", "/a/B//%2f/../s=http/h=1", "http://a/B//%2f/.."},
		{"http://a/q=1?", "/a/q==1/q=/s=http/h=1", "http://a/q=1?"},
		{"http://a/b?c/d?e", "/a/b/q=c%2Fd%3Fe/s=http/h=1", "http://a/b?c/d?e"},
		{"http://a.com./b", "//com/a/b/s=http/h=3", "http://a.com./b"},
		{"http://127.0.0.1:81/b", "/127.0.0.1/p=81/b/s=http/h=1", "http://127.0.0.1:81/b"},
		{"http://[::A]:80/b", "/[::a]/b/s=http/h=1", "http://[::a]/b"},
	} {
		if name := mustName(t, tt.url); name.String() != tt.shown || name.URL() != tt.back {
			t.Errorf("%s is %s and %s, want %s and %s", tt.url, name, name.URL(), tt.shown, tt.back)
		}
	}
}

func TestMalformedURLsHaveNoName(t *testing.T) {
	for _, url := range []string{
		"", "a.com/", "ftp://a/", "http://", "http://:80/", "http://u@a/", "http://a:b/", "http://a:123456/",
		"http://::1/", "http://[::1/", "http://[1.2.3.4]/", "http://[fe80::1%eth0]/", "http://a\x03b/",
		"http://a/b c", "http://a/\x05https", "http://a/?\x7f",
	} {
		if name, err := FromURL(url); err == nil {
			t.Errorf("%q got the name %s", url, name)
		}
	}
	if _, err := AppendResource(nil, "http", "a", "b"); err == nil {
		t.Error("a target with no leading slash got a name")
	}
}

func TestRequestsShareANameExactlyWhenAnOriginSeesThemAlike(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	byName, byString := map[Name]string{}, map[string]string{}
	for range 40_000 {
		scheme, port := pick(r, "http", "https"), pick(r, "", "", ":80", ":443", ":81")
		host := pick(r, "a", "A", "a.b", "b.a", "B.a", "a.", ".a", "1.2", "2.1", "[::1]")
		target := "/"
		for range r.IntN(5) {
			target += pick(r, "a", "A", "b", "/", "/", "%2F", "%2f", "?", "&", "=", "q=", "p=81", "s=http", "h=1", ".")
		}
		name := mustName(t, scheme+"://"+host+port+target)
		if scheme+port == "http:80" || scheme+port == "https:443" {
			port = ""
		}
		seen := scheme + "://" + strings.ToLower(host) + port + target
		if name.URL() != seen || mustName(t, seen) != name {
			t.Fatalf("%s does not round-trip: %s", seen, name.URL())
		}
		for _, other := range []string{byName[name], byString[name.String()]} {
			if other != "" && other != seen {
				t.Fatalf("%s and %s are both %s", seen, other, name)
			}
		}
		byName[name], byString[name.String()] = seen, seen
	}
}

func TestAppendResourceAllocatesNothing(t *testing.T) {
	buf := make([]byte, 0, 128)
	for _, host := range []string{"WWW.example.com:8080", "127.0.0.1", "[::1]:80"} {
		var err error
		allocs := testing.AllocsPerRun(10, func() { _, err = AppendResource(buf, "http", host, "/a/b?c") })
		if allocs != 0 || err != nil {
			t.Errorf("%s: %v allocations, error %v", host, allocs, err)
		}
	}
}

func FuzzFromURL(f *testing.F) {
	for _, url := range []string{"http://A.b:80/c//d?e#f", "https://[::1]:8?", "http://1.2./q=%2F"} {
		f.Add(url)
	}
	f.Fuzz(func(t *testing.T, url string) {
		name, err := FromURL(url)
		if err != nil {
			return
		}
		if again := mustName(t, name.URL()); again != name {
			t.Errorf("%q came back as %q", string(name), string(again))
		}
		last := Label
		for kind := range name.Components() {
			if kind < last || (kind == last && kind != Label && kind != Path) {
				t.Errorf("%q has components out of order", string(name))
			}
			last = kind
		}
	})
}
