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

// Advice returns why requests reach the origin.
func (c *Client) Advice(ctx context.Context) (Advice, error) {
	return call[Advice](ctx, c, http.MethodGet, "/v1/advice", nil)
}

// Tail calls f with each line, until ctx ends or the node goes.
func (c *Client) Tail(ctx context.Context, filter TailFilter, f func(TailLine) error) error {
	return readLines(ctx, c, "/v1/tail?"+url.Values{"prefix": {filter.Prefix}, "source": {filter.Source}}.Encode(), f)
}

// List calls f with each object, and returns the members whose objects are missing.
func (c *Client) List(ctx context.Context, filter ListFilter, f func(*Object) error) (silent []string, _ error) {
	ended := false
	err := readLines(ctx, c, "/v1/objects?"+url.Values{"prefix": {filter.Prefix}, "tag": {filter.Tag}}.Encode(), func(line ListLine) error {
		if line.Object != nil {
			return f(line.Object)
		}
		ended, silent = line.End, line.Silent
		return nil
	})
	if err == nil && !ended {
		err = errors.New("the list was cut short")
	}
	return silent, err
}

// Warm has the fleet fetch a URL. That takes as long as the download does.
func (c *Client) Warm(ctx context.Context, w Warm) (Warmed, error) {
	body, _ := json.Marshal(w) // plain strings cannot fail
	return await[Warmed](ctx, c, http.MethodPost, "/v1/warm", body)
}

// Purge purges the fleet.
func (c *Client) Purge(ctx context.Context, p Purge) (Purged, error) {
	body, _ := json.Marshal(p) // plain strings cannot fail
	return c.change(ctx, http.MethodPost, "/v1/purge?held", body)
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

func call[T any](ctx context.Context, c *Client, method, target string, body []byte) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, clientTimeout)
	defer cancel()
	return await[T](ctx, c, method, target, body)
}

// await is call with no timeout.
func await[T any](ctx context.Context, c *Client, method, target string, body []byte) (reply T, _ error) {
	answer, err := c.open(ctx, method, target, body)
	if err != nil {
		return reply, err
	}
	defer answer.Close()
	if json.NewDecoder(io.LimitReader(answer, maxReplySize)).Decode(&reply) != nil {
		return reply, c.notCairn()
	}
	return reply, nil
}

func readLines[T TailLine | ListLine](ctx context.Context, c *Client, target string, f func(T) error) error {
	answer, err := c.open(ctx, http.MethodGet, target, nil)
	if err != nil {
		return err
	}
	defer answer.Close()
	for decoder := json.NewDecoder(answer); ; {
		var line T
		switch err := decoder.Decode(&line); {
		case errors.Is(err, io.EOF):
			return nil
		case errors.As(err, new(*json.SyntaxError)), errors.As(err, new(*json.UnmarshalTypeError)):
			return c.notCairn()
		case err != nil:
			return fmt.Errorf("the node at %s has stopped, or the connection has broken", c.base)
		}
		if err := f(line); err != nil {
			return err
		}
	}
}

// open returns the body of a success.
func (c *Client) open(ctx context.Context, method, target string, body []byte) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, c.base+target, bytes.NewReader(body))
	if err != nil {
		return nil, err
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
		return nil, fmt.Errorf("cannot reach a node at %s (%w); name its admin port with --admin", c.base, err)
	}
	if resp.StatusCode/100 == 2 {
		return resp.Body, nil
	}
	defer resp.Body.Close()
	var problem Problem
	switch {
	case json.NewDecoder(io.LimitReader(resp.Body, maxReplySize)).Decode(&problem) != nil || problem.Error == "":
		return nil, c.notCairn()
	case resp.StatusCode == http.StatusBadRequest:
		return nil, Mistake(problem.Error)
	}
	return nil, errors.New(problem.Error)
}

func (c *Client) notCairn() error {
	return fmt.Errorf("what answers at %s is not a Cairn admin port, or is too old for this command; name one with --admin", c.base)
}
