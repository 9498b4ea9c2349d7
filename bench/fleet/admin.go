//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// adminAPI calls a node's admin port. admin.Client will not do: it cannot dial
// from another namespace, and its new connection for each call would be timed too.
type adminAPI struct {
	transport   http.RoundTripper
	addr, token string
}

func (a adminAPI) send(ctx context.Context, method, path string, body []byte, tags ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://"+a.addr+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+a.token)
	request.Header["Surrogate-Key"] = tags
	response, err := a.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %s: %s", method, path, response.Status, bytes.TrimSpace(text))
	}
	return text, err
}

func (a adminAPI) call(ctx context.Context, method, path string, body []byte, reply any) error {
	text, err := a.send(ctx, method, path, body)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, reply)
}

func (a adminAPI) ready(ctx context.Context) error {
	_, err := a.send(ctx, http.MethodGet, "/readyz", nil)
	return err
}

func (a adminAPI) usage(ctx context.Context) (usage, error) {
	metrics, err := a.send(ctx, http.MethodGet, "/metrics", nil)
	if err != nil {
		return usage{}, err
	}
	return parseUsage(string(metrics))
}

// metric returns the sum of the series of a metric that have all the labels.
func (a adminAPI) metric(ctx context.Context, name string, labels ...string) (sum float64, err error) {
	metrics, err := a.send(ctx, http.MethodGet, "/metrics", nil)
	found := false
	for line := range strings.Lines(string(metrics)) {
		if strings.HasPrefix(line, name+"{") && !slices.ContainsFunc(labels, func(label string) bool { return !strings.Contains(line, label) }) {
			value, parseErr := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			sum, found, err = sum+value, true, errors.Join(err, parseErr)
		}
	}
	if err == nil && !found {
		err = fmt.Errorf("the metrics have no %s", name)
	}
	return sum, err
}

func (a adminAPI) status(ctx context.Context) (status admin.Status, err error) {
	err = a.call(ctx, http.MethodGet, "/v1/status", nil, &status)
	return status, err
}

func (a adminAPI) members(ctx context.Context) (members []cooperation.Member, err error) {
	err = a.call(ctx, http.MethodGet, "/v1/members", nil, &members)
	return members, err
}

// purge returns the members that have not confirmed.
func (a adminAPI) purge(ctx context.Context, p admin.Purge) (pending []string, err error) {
	body, _ := json.Marshal(p) // plain strings cannot fail
	var reply admin.Purged
	err = a.call(ctx, http.MethodPost, "/v1/purge", body, &reply)
	return reply.Pending, err
}

// purgeEverywhere fails unless every member confirms.
func (a adminAPI) purgeEverywhere(ctx context.Context, p admin.Purge) error {
	pending, err := a.purge(ctx, p)
	if len(pending) > 0 {
		return fmt.Errorf("%v did not confirm a purge", pending)
	}
	return err
}
