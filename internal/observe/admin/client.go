package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
)

const (
	clientTimeout = 30 * time.Second
	maxReplySize  = 16 << 20
)

// Client calls the admin API of one node.
type Client struct {
	base, token string
}

// NewClient returns a client of the port at address, which is written as for
// listening, or as a URL.
func NewClient(address, token string) (*Client, error) {
	if strings.Contains(address, "://") {
		return &Client{strings.TrimSuffix(address, "/"), token}, nil
	}
	hostPort, err := netaddr.HostPort(address, "8081")
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(hostPort)
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		host = "127.0.0.1"
	}
	return &Client{"http://" + net.JoinHostPort(host, port), token}, nil
}

// Fleet returns every member and its status.
func (c *Client) Fleet(ctx context.Context) ([]FleetMember, error) {
	return call[[]FleetMember](ctx, c, http.MethodGet, "/v1/fleet", nil)
}

// Locate returns what the fleet knows of a URL.
func (c *Client) Locate(ctx context.Context, rawURL string) (Location, error) {
	return call[Location](ctx, c, http.MethodGet, "/v1/locate?url="+url.QueryEscape(rawURL), nil)
}

// Purge purges the fleet.
func (c *Client) Purge(ctx context.Context, p Purge) (Purged, error) {
	body, _ := json.Marshal(p) // plain strings cannot fail
	return c.change(ctx, http.MethodPost, "/v1/purge", body)
}

// Forget has the fleet wait no longer for a member.
func (c *Client) Forget(ctx context.Context, member string) (Purged, error) {
	return c.change(ctx, http.MethodDelete, "/v1/members/"+url.PathEscape(member), nil)
}

// change asks for something that every member must apply.
func (c *Client) change(ctx context.Context, method, target string, body []byte) (Purged, error) {
	reply, err := call[Purged](ctx, c, method, target, body)
	if err == nil && reply.Pending == nil {
		err = c.notCairn()
	}
	return reply, err
}

// Mistake is an error in what was asked.
type Mistake string

func (m Mistake) Error() string { return string(m) }

func call[T any](ctx context.Context, c *Client, method, target string, body []byte) (reply T, err error) {
	ctx, cancel := context.WithTimeout(ctx, clientTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, c.base+target, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	req.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	// Not the default transport, which would hand the token to an HTTP_PROXY.
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		if cause, ok := errors.AsType[*net.OpError](err); ok {
			err = cause.Err
		}
		return reply, fmt.Errorf("cannot reach a node at %s (%w); name its admin port with --admin", c.base, err)
	}
	defer resp.Body.Close()

	decoder := json.NewDecoder(io.LimitReader(resp.Body, maxReplySize))
	var problem Problem
	switch succeeded := resp.StatusCode/100 == 2; {
	case succeeded && decoder.Decode(&reply) == nil:
		return reply, nil
	case succeeded || decoder.Decode(&problem) != nil || problem.Error == "":
		return reply, c.notCairn()
	case resp.StatusCode == http.StatusBadRequest:
		return reply, Mistake(problem.Error)
	}
	return reply, errors.New(problem.Error)
}

func (c *Client) notCairn() error {
	return fmt.Errorf("what answers at %s is not a Cairn admin port; name that with --admin", c.base)
}
