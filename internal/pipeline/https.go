package pipeline

import (
	"context"
	"net/http"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// ChallengeSolver returns the body for a request of an ACME challenge that is under way.
type ChallengeSolver func(ctx context.Context, host, target string) (body string, found bool)

// answerChallenge answers an ACME HTTP-01 challenge that is under way. It runs before routes and
// rules, so that none can block a certificate. Other requests under that path go on as usual, since
// the origin may have an ACME client of its own.
func (p *Pipeline) answerChallenge(q *cache.Query) (r exchange.Response, answered bool) {
	if p.opts.Challenges == nil || q.Method != http.MethodGet || !strings.HasPrefix(q.Target, "/.well-known/acme-challenge/") {
		return r, false
	}
	host, _ := netaddr.SplitHost(q.Host)
	body, found := p.opts.Challenges(p.opts.Tasks.Context(), strings.Clone(host), q.Target)
	header := message.Line("Content-Type", "text/plain") + message.Line("Cache-Control", "no-store")
	return exchange.Response{Response: message.Response{Status: http.StatusOK, Header: header, Length: int64(len(body)), Bytes: []byte(body)}}, found
}

func redirectTo(location string) message.Response {
	return message.Response{Status: http.StatusPermanentRedirect, Header: message.Line("Location", location)}
}
