package route

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/route/match"
)

// placeholder returns the value of the named placeholder, and false if there is no such
// placeholder.
func placeholder(name string, req *message.Request, client netip.Addr) (string, bool) {
	switch name {
	case "client_ip":
		if !client.IsValid() {
			return "", true
		}
		return client.String(), true
	case "scheme":
		return req.Scheme, true
	case "host":
		return match.HostName(req.Host), true
	case "path", "target":
		target := req.Target
		if name == "path" {
			target, _, _ = strings.Cut(target, "?")
		}
		return "/" + strings.TrimPrefix(target, "/"), true // so that * cannot lengthen a host
	}
	return "", false
}

// expand replaces the placeholders in a text. Other braces stay. No value can add a line to a
// header: a request's host and target have been checked, and any control character is escaped all the same.
func expand(text string, req *message.Request, client netip.Addr) string {
	var b strings.Builder
	for {
		before, after, found := strings.Cut(text, "{")
		b.WriteString(before)
		if !found {
			return b.String()
		}
		name, rest, closed := strings.Cut(after, "}")
		value, known := placeholder(name, req, client)
		if !closed || !known {
			value, rest = "{", after
		}
		for _, c := range []byte(value) {
			if c < ' ' || c == 0x7f {
				fmt.Fprintf(&b, "%%%02X", c)
			} else {
				b.WriteByte(c)
			}
		}
		text = rest
	}
}

func hasPlaceholder(text string) bool { return expand(text, &message.Request{}, netip.Addr{}) != text }

func templatesIn(h config.Headers) (templates []field) {
	for _, name := range slices.Sorted(maps.Keys(h.Set)) {
		if hasPlaceholder(h.Set[name]) {
			templates = append(templates, field{name, h.Set[name]})
		}
	}
	return templates
}

func expandAll(h config.Headers, templates []field, req *message.Request, client netip.Addr) config.Headers {
	h.Set = maps.Clone(h.Set)
	for _, t := range templates {
		h.Set[t.name] = expand(t.value, req, client)
	}
	return h
}
