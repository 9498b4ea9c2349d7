package main

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/admin"
)

// healthCommand is for images that have no curl.
type healthCommand struct {
	Admin string `placeholder:"ADDR" help:"The node's admin port."`
}

func (c *healthCommand) Run(ctx context.Context, term *console) error {
	client, err := admin.NewClient(c.Admin, "")
	if err != nil {
		return &config.Error{Key: "admin", Err: err}
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	status, err := client.Readiness(ctx)
	if err == nil && status != http.StatusOK {
		err = fmt.Errorf("the node is not ready (status %d)", status)
	}
	if err == nil {
		_, err = fmt.Fprintln(term.out, "ready")
	}
	return err
}
