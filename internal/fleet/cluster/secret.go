package cluster

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fleet/secret"
)

// secretInterval is how often the secret file is read again.
const secretInterval = time.Second

// Secret is the fleet's secret: the content of File if that is set, and otherwise Text.
type Secret struct{ Text, File string }

// Keys reads the secret, and derives the keys of a cluster from it.
func (s Secret) Keys(cluster string) (keys *secret.Keys, err error) {
	if s.File != "" {
		s.Text, err = secret.ReadFile(s.File)
	}
	if err == nil {
		keys, err = secret.Derive(s.Text, cluster)
	}
	if err != nil {
		return nil, &config.Error{Key: "secret-file", Err: fmt.Errorf("cannot use the secret: %w", err)}
	}
	return keys, nil
}

// followSecretFile takes up changes to the secret file. A file that cannot be used changes
// nothing, and is reported once.
func (c *Cluster) followSecretFile() {
	if c.opts.Secret.File == "" {
		return
	}
	reported := false
	c.opts.Tasks.Every(secretInterval, nil, func(context.Context) {
		err := c.reloadSecret()
		if err != nil && !reported {
			c.opts.Logger.Warn("keeping the secrets in force", "cause", err)
		}
		reported = err != nil
	})
}

func (c *Cluster) reloadSecret() error {
	keys, err := c.opts.Secret.Keys(c.opts.Cluster)
	if err != nil || slices.EqualFunc(keys.Gossip, c.keys.Load().Gossip, bytes.Equal) {
		return err
	}
	if err := c.fleet.SetKeys(keys.Gossip); err != nil {
		return err
	}
	c.keys.Store(keys)
	c.opts.Logger.Info("the secret file has changed", "secrets", len(keys.Gossip))
	return nil
}
