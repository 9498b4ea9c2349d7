package admin

import (
	"context"
	"fmt"
	"net/http"
)

// Readiness returns the status of the node's /readyz.
func (c *Client) Readiness(ctx context.Context) (int, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.base+"/readyz", nil)
	if err != nil {
		return 0, err
	}
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return 0, fmt.Errorf("cannot reach a node at %s: %w", c.base, err)
	}
	return resp.StatusCode, resp.Body.Close()
}
