// Package purgereq reads the PURGE, BAN and PURGEKEYS requests that applications send to a cache.
// What it does not understand it refuses, since a purge must never seem to have worked.
package purgereq

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

const (
	methodPurge = "PURGE"
	methodBan   = "BAN"
	methodKeys  = "PURGEKEYS"
)

// IsMethod reports whether requests of a method are purges.
func IsMethod(method string) bool {
	return method == methodPurge || method == methodBan || method == methodKeys
}

// Selection is what a request purges: all of what is set.
type Selection struct {
	Tags, SoftTags []string
	// URL is the request's own target, and Prefix the same by whole segments.
	URL, Prefix string
	// Paths hold at each of Hosts, or at any if there are none.
	Paths []Path
	Hosts []string
	All   bool
	// Soft holds for all of it.
	Soft bool
}

// Path selects the targets that begin with Start or, if Exact is set, are that.
type Path struct {
	Start string
	Exact bool
}

// Parse returns what a purge selects. Its strings may lie in the request's memory.
func Parse(req *message.Request, tagger purge.Tagger) (s Selection, err error) {
	h := req.Header
	s.Soft = h.Get("Soft-Purge") == "1" || h.Get("Fastly-Soft-Purge") == "1"
	for name, value := range h.All() {
		if err := s.addField(req, tagger, name, value); err != nil {
			return Selection{}, fmt.Errorf("%s: %w", name, err)
		}
	}
	if err := s.addTYPO3(h); err != nil {
		return Selection{}, err
	}

	how := strings.ToLower(h.Get("X-Purge-Method"))
	switch selected := s.All || len(s.Tags)+len(s.SoftTags) > 0; {
	case !slices.Contains([]string{"", "default", "exact", "page", "regex", "tags"}, how):
		err = fmt.Errorf("X-Purge-Method: %q is not default, regex or tags", how)
	case selected && (s.Paths != nil || !isMatchAll(cmp.Or(h.Get("X-Url"), ".*"))):
		err = errors.New("it selects by both tags and URL; send one of them")
	case selected, s.Paths != nil:
	case req.Method == methodKeys, how == "tags":
		err = errors.New("it names no tag")
	case req.Method == methodBan || h.Has("X-Url"):
		err = s.addBan(req)
	default:
		err = s.addTarget(req.Target, how == "regex")
	}
	if err != nil {
		return Selection{}, err
	}
	return s, nil
}

func (s *Selection) addField(req *message.Request, tagger purge.Tagger, name, value string) (err error) {
	var tags []string
	switch {
	case message.SameName(name, "X-Magento-Tags-Pattern") && isMatchAll(value):
		tags = []string{purge.AnyMagentoTag}
	case message.OneOf(name, "X-Magento-Tags-Pattern", "X-Cache-Tags-Pattern", "ApiPlatform-Ban-Regex"):
		tags, err = literals(value)
	case message.SameName(name, "X-Pool") && !req.Header.Has("X-Magento-Tags-Pattern"):
		tags, err = literals(value)
		for i := range tags {
			tags[i] = purge.PoolTag(tags[i])
		}
	case message.OneOf(name, "xkey-purge", "xkey-softpurge"):
		tags = slices.Collect(tagger.Tags(message.Line("xkey", value)))
	case tagger.HoldsTags(name) && (req.Method == methodBan || strings.HasPrefix(value, "(")) && !message.OneOf(name, "xkey", "Surrogate-Key", "Cache-Groups"):
		tags, err = bannedTags(tagger, name, value)
	case tagger.HoldsTags(name):
		tags = slices.Collect(tagger.Tags(message.Line(name, value)))
	case message.SameName(name, "X-Content-Type") && !isMatchAll(value):
		return errors.New("Cairn cannot purge by content type") //nolint:staticcheck // it begins with a name
	case isUnknownSelector(name):
		return errors.New("Cairn does not know this selector; if the field holds tags, name it in tag-headers") //nolint:staticcheck // likewise
	default:
		return nil
	}

	switch {
	case err != nil:
	case len(tags) == 0:
		err = errors.New("it names no tag")
	case message.SameName(name, "xkey-softpurge"):
		s.SoftTags = append(s.SoftTags, tags...)
	default:
		s.Tags = append(s.Tags, tags...)
	}
	return err
}

// bannedTags reads a field that may be a pattern or a plain list. Drupal sends either.
func bannedTags(tagger purge.Tagger, name, value string) (tags []string, _ error) {
	alternatives, err := literals(value)
	for _, list := range alternatives {
		tags = slices.AppendSeq(tags, tagger.Tags(message.Line(name, list)))
	}
	return tags, err
}

// isUnknownSelector guesses, by the words of its name, whether a field says what to purge. Ignoring
// such a field would purge the request's URL instead, and report success.
func isUnknownSelector(name string) bool {
	name = strings.ToLower(name)
	known := []string{
		"x-purge-method", "soft-purge", "fastly-soft-purge", "x-url", "x-purge-key", "x-vc-purge-key", "x-original-url",
		"varnish-ban-all", "varnish-ban-typo3-pid", "varnish-ban-typo3-sitename",
	}
	if slices.Contains(known, name) || message.IsForwarding(name) || strings.HasPrefix(name, "x-envoy-") {
		return false
	}
	words := strings.FieldsFunc(name, func(r rune) bool { return r == '-' || r == '_' })
	has := func(some ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(some, word) })
	}
	return !has("token", "secret", "auth", "password", "signature", "capability") &&
		has("purge", "softpurge", "ban", "tag", "tags", "xkey", "ykey", "keys", "surrogate", "group", "groups", "pattern", "regex", "regexp",
			"prefix", "url", "urls", "path", "paths", "selector", "wildcard", "invalidate", "invalidation")
}

func (s *Selection) addTYPO3(h message.Header) error {
	site, page := h.Get("Varnish-Ban-TYPO3-Sitename"), h.Get("Varnish-Ban-TYPO3-Pid")
	switch all := h.Get("Varnish-Ban-All") == "1"; {
	case page != "":
		s.Tags = append(s.Tags, purge.TYPO3Tag(site, page))
	case all && site != "":
		s.Tags = append(s.Tags, purge.TYPO3Tag(site, ""))
	case all:
		s.All = true
	case len(s.Tags) == 0 && (h.Has("Varnish-Ban-TYPO3-Sitename") || h.Has("Varnish-Ban-TYPO3-Pid") || h.Has("Varnish-Ban-All")):
		return errors.New("it names no page and no tag, and Varnish-Ban-All is not 1")
	}
	return nil
}

// addBan reads a ban by URL. FOSHttpCache sends patterns in fields, and others make the target one.
func (s *Selection) addBan(req *message.Request) (err error) {
	pattern, hosts := req.Header.Get("X-Url"), req.Header.Get("X-Host")
	if pattern == "" {
		// A question mark in a target begins its query.
		pattern = strings.ReplaceAll(strings.ReplaceAll(req.Target, `\?`, "?"), "?", `\?`)
		if start, starred := strings.CutSuffix(pattern, "/*"); starred {
			pattern = start + "/"
		}
	}
	s.Paths, err = paths(pattern)
	switch {
	case err != nil:
		return fmt.Errorf("the URL pattern: %w", err)
	case hosts == "" && !req.Header.Has("X-Url") && namesASite(req.Host):
		s.Hosts = []string{req.Host}
	case hosts != "" && !isMatchAll(hosts):
		s.Hosts, err = literals(hosts)
	}
	for _, host := range s.Hosts {
		if err == nil {
			_, err = naming.AppendResource(nil, "http", host, "/")
		}
	}
	if err != nil {
		return fmt.Errorf("the host pattern: %w", err)
	}
	return nil
}

// namesASite reports whether a Host is likely a site's name, and not the cache's own name or
// address.
func namesASite(host string) bool {
	name, _, hasPort := strings.Cut(host, ":")
	return !hasPort && strings.Contains(name, ".") && strings.Trim(name, "0123456789.") != ""
}

func (s *Selection) addTarget(target string, isRegex bool) (err error) {
	prefix, isPrefix := strings.CutSuffix(target, "/*")
	if isRegex || strings.HasSuffix(target, "/.*") {
		prefix, isPrefix = strings.CutSuffix(target, "/.*")
		if !isPrefix || strings.ContainsAny(prefix, `*+?|()[]{}^$\`) {
			return errors.New("as a pattern, the target must be a literal prefix that ends in /.*")
		}
	}
	if isPrefix {
		s.Prefix = prefix + "/"
	} else {
		s.URL = target
	}
	return nil
}
