package proxy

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

func (n *Node) readKeys() (keys *secret.Keys, err error) {
	text := n.cfg.Secret
	if n.cfg.SecretFile != "" {
		text, err = secret.ReadFile(n.cfg.SecretFile)
	}
	if err == nil {
		keys, err = secret.Derive(text, n.cfg.Cluster)
	}
	if err != nil {
		return nil, &config.Error{Key: "secret-file", Err: fmt.Errorf("cannot use the secret: %w", err)}
	}
	return keys, nil
}

// secretReader returns a function that takes up a change to the secret file. One
// that cannot be used changes nothing, and is reported once.
func (n *Node) secretReader() func(context.Context) {
	complained := false
	return func(context.Context) {
		keys, err := n.readKeys()
		if err == nil && !slices.EqualFunc(keys.Gossip, n.keys.Load().Gossip, bytes.Equal) {
			if err = n.fleet.SetKeys(keys.Gossip); err == nil {
				n.keys.Store(keys)
				n.logger.Info("the secret file has changed", "secrets", len(keys.Gossip))
			}
		}
		if err != nil && !complained {
			n.logger.Warn("keeping the secrets in force", "cause", err)
		}
		complained = err != nil
	}
}
