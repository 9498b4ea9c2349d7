package config

import (
	"errors"
	"fmt"
	"net/mail"
	"net/url"

	"github.com/cairnproxy/cairn/internal/base/netaddr"
)

// maxACMEHosts bounds the certificates that nodes keep and exchange.
const maxACMEHosts = 1000

// ACME has the node get and renew certificates by itself. The nodes of a fleet share them.
type ACME struct {
	// Hosts are the names to get a certificate for, one each. Giving any turns ACME on, and
	// accepts the authority's terms of service.
	Hosts []string `placeholder:"NAME" help:"Get certificates for these names, and redirect their plain HTTP to HTTPS. This accepts the authority's terms of service."`
	// Email is an address at which the authority can reach the operator.
	Email string `placeholder:"ADDRESS" help:"Where the authority can reach you."`
	// Directory is the URL of the authority. If it is empty, that is Let's Encrypt.
	Directory string `placeholder:"URL" help:"The authority's directory. The default is Let's Encrypt's."`
	// CA is a file of PEM certificates to trust for Directory, in place of the system's.
	CA string `name:"ca" placeholder:"FILE" help:"PEM certificates to trust for that URL, in place of the system's."`
	// Storage is the directory that keeps certificates and their keys. If it is empty, it is
	// $STATE_DIRECTORY, or else cairn in the user's data directory.
	Storage string `placeholder:"DIR" help:"Where certificates and keys are kept. The default is $$STATE_DIRECTORY, or else ~/.local/share/cairn."`
}

func (a *ACME) validate() error {
	if len(a.Hosts) == 0 {
		if a.Email+a.Directory+a.CA+a.Storage != "" {
			return invalid("acme.hosts", errors.New("name the hosts to get certificates for, or leave the other acme settings out"))
		}
		return nil
	}
	if len(a.Hosts) > maxACMEHosts {
		return invalid("acme.hosts", fmt.Errorf("there are %d, and the limit is %d", len(a.Hosts), maxACMEHosts))
	}
	for _, host := range a.Hosts {
		if _, err := netaddr.CertifiableName(host); err != nil {
			return invalid("acme.hosts", fmt.Errorf("%q: %w", host, err))
		}
	}
	if address, err := mail.ParseAddress(a.Email); a.Email != "" && (err != nil || address.Address != a.Email) {
		return invalid("acme.email", fmt.Errorf("%q: write one address, such as ops@example.com", a.Email))
	}
	if u, err := url.Parse(a.Directory); a.Directory != "" && (err != nil || u.Host == "" || (u.Scheme != "https" && u.Scheme != "http")) {
		return invalid("acme.directory", fmt.Errorf("%q: write the whole URL, such as https://acme.example.com/directory", withoutPassword(a.Directory)))
	}
	return nil
}
