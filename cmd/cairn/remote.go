package main

import (
	"os"
	"strings"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// remote is the flags of the commands that talk to a running node.
type remote struct {
	Admin          string `placeholder:"ADDR" help:"The admin port of any node."`
	AdminTokenFile string `placeholder:"FILE" help:"A file with the admin token, in place of CAIRN_ADMIN_TOKEN."`
	JSON           bool   `name:"json" env:"-" help:"Print JSON."`
}

func (r *remote) client() (*admin.Client, error) {
	token := strings.TrimSpace(os.Getenv("CAIRN_ADMIN_TOKEN"))
	if r.AdminTokenFile != "" {
		var err error
		token, err = admin.ReadToken(r.AdminTokenFile)
		if err != nil {
			return nil, &config.Error{Key: "admin-token-file", Err: err}
		}
	}
	client, err := admin.NewClient(r.Admin, token)
	if err != nil {
		return nil, &config.Error{Key: "admin", Err: err}
	}
	return client, nil
}
