package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"time"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// healthCommand is for images that have no curl.
type healthCommand struct {
	Admin  string `placeholder:"ADDR" help:"The node's admin port."`
	Config string `placeholder:"FILE" help:"The node's YAML file, to find its admin port in."`
}

func (c *healthCommand) Run(ctx context.Context, term *console, line *kong.Context) error {
	address := c.Admin
	if c.Config != "" && !wasGiven(line, reflect.ValueOf(&c.Admin).Elem()) {
		// The node's flags may supply what its file lacks, so the file alone need not be valid.
		address = ""
		if _, err := config.Default().Load(c.Config, func(cfg *config.Config) { address = cfg.Admin }); address == "" {
			return err
		}
	}
	if address == config.Off {
		return errors.New("the admin port is off, so there is nothing to ask")
	}
	client, err := admin.NewClient(address, "")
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
