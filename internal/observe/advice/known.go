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

// trackingPattern knows the parameters that campaigns add to links, for scripts in the browser to read.
func trackingPattern(parameter string) string {
	return firstMatch(parameter, "utm_*", "gclid", "gclsrc", "gad_*", "gbraid", "wbraid", "dclid", "srsltid", "_ga", "_gl", "fbclid", "igshid",
		"msclkid", "twclid", "ttclid", "yclid", "li_fat_id", "mc_cid", "mc_eid", "mkt_tok", "_hsenc", "_hsmi", "hsa_*", "mtm_*", "pk_*", "_kx")
}

// analyticsPattern knows the cookies that scripts in the browser set and read.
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

// staticPattern returns a pattern for match.path that covers a file which is the same for everyone, or "".
// Documents such as PDFs are left out, since they are often one user's.
func staticPattern(target, contentType string) string {
	file, _, _ := strings.Cut(target, "?")
	extension := path.Ext(file)
	if message.OneOf(extension, ".css", ".js", ".mjs", ".png", ".jpg", ".jpeg", ".gif", ".webp", ".avif", ".svg", ".ico", ".woff", ".woff2", ".ttf", ".otf", ".wasm") &&
		!strings.HasPrefix(contentType, "text/html") {
		return "*" + extension
	}
	folder, _, nested := strings.Cut(strings.TrimPrefix(file, "/"), "/")
	if nested && message.OneOf(folder, "static", "assets", "css", "js", "fonts", "img", "images") {
		return "/" + folder + "/*"
	}
	return ""
}
