package advice

import (
	"path"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// firstMatch returns the first pattern that a name fits, or "". A final * is any ending, as in the settings.
func firstMatch(name string, patterns ...string) string {
	for _, pattern := range patterns {
		if start, open := strings.CutSuffix(pattern, "*"); name == pattern || (open && strings.HasPrefix(name, start)) {
			return pattern
		}
	}
	return ""
}

// trackingPattern returns the pattern that a campaign's tracking parameter matches, or "". Only
// scripts in the browser read those.
func trackingPattern(parameter string) string {
	return firstMatch(parameter, "utm_*", "gclid", "gclsrc", "gad_*", "gbraid", "wbraid", "dclid", "srsltid", "_ga", "_gl", "fbclid", "igshid",
		"msclkid", "twclid", "ttclid", "yclid", "li_fat_id", "mc_cid", "mc_eid", "mkt_tok", "_hsenc", "_hsmi", "hsa_*", "mtm_*", "pk_*", "_kx")
}

// analyticsPattern returns the pattern that an analytics cookie matches, or "". Only scripts in the
// browser set and read those.
func analyticsPattern(cookie string) string {
	return firstMatch(cookie, "_ga", "_ga_*", "_gid", "_gat*", "_gac_*", "_gcl_*", "__utm*", "__gads", "__gpi", "_fbp", "_fbc", "_pk_*", "_hj*",
		"__hs*", "hubspotutk", "_uetsid", "_uetvid", "_clck", "_clsk", "_ym_*", "_ttp", "_tt_*", "_pin_*", "ajs_*", "amp_*", "AMP_*", "mp_*",
		"AMCV*", "s_cc", "s_sq", "s_vi", "sbjs_*", "__qca", "Optanon*", "__cf_bm", "_cfuvid")
}

// looksLikeCredential reports whether a cookie or a parameter may be how the origin knows a user, or
// lets one in. No advice drops such a one from a page, whatever the bodies show.
func looksLikeCredential(name string) bool {
	name = strings.ToLower(name)
	return slices.ContainsFunc([]string{
		"sess", "sid", "auth", "token", "login", "logged", "user", "jwt", "csrf", "xsrf", "sig", "key", "secret", "pass", "cart", "remember",
		"credential", "expire", "policy", "hmac", "x-amz", "x-goog", "identity", "account",
	}, func(word string) bool { return strings.Contains(name, word) })
}

// mayBeNeedless reports whether equal bodies are enough to call a parameter needless. They are not for
// a search that finds nothing, a page past the last or a version that has not changed: those give one
// body for many values, and still matter.
func mayBeNeedless(parameter string) bool {
	return !looksLikeCredential(parameter) && !strings.HasSuffix(strings.ToLower(parameter), "id") &&
		!message.OneOf(parameter, "q", "s", "query", "search", "term", "p", "page", "offset", "sort", "filter", "lang", "v", "ver", "version", "rev", "hash")
}

// folderOf returns the pattern of a target's top folder, or the target's own path if it is in none. It
// returns "" if that is not plain.
func folderOf(target string) string {
	file, _, _ := strings.Cut(strings.TrimPrefix(target, "/"), "?")
	folder, _, nested := strings.Cut(file, "/")
	switch {
	case plain(folder) != folder:
		return ""
	case nested:
		return "/" + folder + "/*"
	}
	return "/" + folder
}

// staticPattern returns a pattern for match.path that covers a file which looks the same for everyone,
// or "". Images elsewhere may be one user's, so their pattern keeps to the folder. Documents are left out.
func staticPattern(target, contentType string) string {
	file, _, _ := strings.Cut(target, "?")
	extension, folder := path.Ext(file), folderOf(target)
	isImage := message.OneOf(extension, ".png", ".jpg", ".jpeg", ".gif", ".webp", ".avif", ".svg", ".ico")
	switch {
	case message.OneOf(extension, ".css", ".js", ".mjs", ".woff", ".woff2", ".ttf", ".otf", ".wasm"):
		return "*" + extension
	case isImage && strings.HasSuffix(folder, "*"):
		return folder + extension
	case isImage:
		return folder
	case strings.Contains(contentType, "html") || strings.Contains(contentType, "json") || strings.Contains(contentType, "pdf"):
	case message.OneOf(folder, "/static/*", "/assets/*", "/css/*", "/js/*", "/fonts/*", "/img/*", "/images/*"):
		return folder
	}
	return ""
}

// masked returns a URL without the values of those parameters that look like credentials, of the
// path or the query. A session's cookie may travel there too.
func masked(url string) string {
	var safe strings.Builder
	for start := 0; start < len(url); {
		end := len(url)
		if i := strings.IndexAny(url[start+1:], ";?&"); i >= 0 {
			end = start + 1 + i
		}
		if name, _, has := strings.Cut(url[start:end], "="); has && start > 0 && looksLikeCredential(name) {
			safe.WriteString(name + "=***")
		} else {
			safe.WriteString(url[start:end])
		}
		start = end
	}
	return safe.String()
}
