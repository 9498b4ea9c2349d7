//go:build linux

package main

import (
	"crypto/rand"
	"embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

//go:embed configs
var configTemplates embed.FS

const (
	secretFile = "secret"

	cairnName    = "cairn"
	baselineName = "baseline" // the binary of -baseline
	bareName     = "fasthttp"
	// withoutRulesName is Cairn without the rules of a trial.
	withoutRulesName = "cairn-no-rules"
	// overHTTP2Name is Cairn under a load of HTTP/2, in a trial of HTTP/3.
	overHTTP2Name = "cairn-http2"
	// stockNginxName is nginx with sendfile on for every size, as Debian ships it.
	stockNginxName = "nginx-sendfile"
	// nginxCopiesUpTo is the size up to which nginx does better without sendfile.
	nginxCopiesUpTo = 16 * kib
)

// A contender is a server to measure.
type contender struct {
	name string
	// program and aptPackage are empty for the servers built from this checkout.
	program    string
	aptPackage string
	// config names a template under configs/, if the server needs one.
	config string
	args   func(setup) []string
}

// A setup is all that one node's arguments and configuration depend on.
type setup struct {
	Name, Dir, Config     string
	Listen, Admin, Origin string
	Size, Memory          byteSize
	AsRoot, Sendfile, ESI bool
	disk, http3           bool
	// Certificate is a file with a certificate and its key, if the node speaks TLS.
	Certificate string
	// OpenFiles is how many of its objects nginx keeps open.
	OpenFiles int

	// Owners are the nodes that hold objects, if there are several nodes. Self is this
	// one's index among them, or -1.
	Owners       []string
	Self         int
	gossip, seed string
}

func allContenders() []contender {
	return []contender{
		{name: cairnName, args: cairnArgs},
		{name: baselineName, args: cairnArgs},
		{name: withoutRulesName, args: cairnArgs},
		{name: overHTTP2Name, args: cairnArgs},
		{name: varnishName, program: "varnishd", aptPackage: "varnish", config: "varnish.vcl", args: varnishArgs},
		{name: nginxName, program: "nginx", aptPackage: "nginx", config: "nginx.conf", args: nginxArgs},
		{name: stockNginxName, program: "nginx", aptPackage: "nginx", config: "nginx.conf", args: nginxArgs},
		{name: haproxyName, program: "haproxy", aptPackage: "haproxy", config: "haproxy.cfg", args: haproxyArgs},
		{name: bareName, args: bareArgs},
	}
}

func cairnArgs(s setup) []string {
	args := []string{"serve", "--origin", "http://" + s.Origin, "--listen", s.Listen, "--admin", s.Admin, "--memory", s.Memory.String()}
	if s.Config != "" {
		args = append(args, "--config", s.Config)
	}
	if s.disk {
		args = append(args, "--disk", filepath.Join(s.Dir, "cache"))
	}
	if s.http3 {
		args = append(args, "--http3")
	}
	if s.Certificate != "" {
		args = append(args, "--tls-cert", s.Certificate, "--tls-key", s.Certificate)
	}
	if s.Owners != nil {
		args = append(args, "--gossip", s.gossip, "--join", s.seed, "--secret-file", filepath.Join(filepath.Dir(s.Dir), secretFile))
	}
	if s.Owners != nil && s.Self < 0 {
		args = append(args, "--weight", "0")
	}
	return args
}

func varnishArgs(s setup) []string {
	// Varnish always logs to shared memory. Masking the records that a request
	// writes is its nearest thing to turning the access log off.
	mutedRecords := []string{
		"-ReqStart", "-ReqMethod", "-ReqURL", "-ReqProtocol", "-ReqHeader", "-ReqUnset", "-ReqAcct",
		"-RespProtocol", "-RespStatus", "-RespReason", "-RespHeader", "-RespUnset",
		"-VCL_call", "-VCL_return", "-Timestamp", "-Hit", "-Filters",
		"-BereqMethod", "-BereqURL", "-BereqProtocol", "-BereqHeader", "-BereqUnset", "-BereqAcct",
		"-BerespProtocol", "-BerespStatus", "-BerespReason", "-BerespHeader", "-BerespUnset",
		"-BackendOpen", "-BackendClose", "-TTL", "-Storage", "-Fetch_Body", "-Length", "-ExpKill",
	}
	return []string{
		"-F", "-j", "none", "-T", "none",
		"-n", filepath.Join(s.Dir, "state"),
		"-f", s.Config,
		"-a", s.Listen,
		"-s", fmt.Sprintf("malloc,%dm", s.Memory/mib),
		"-p", "thread_pools=1",
		"-p", "timeout_idle=120",
		"-p", "vsl_mask=" + strings.Join(mutedRecords, ","),
	}
}

func nginxArgs(s setup) []string {
	return []string{"-p", s.Dir, "-c", s.Config, "-e", "stderr"}
}

func haproxyArgs(s setup) []string {
	return []string{"-db", "-f", s.Config}
}

func bareArgs(s setup) []string {
	return []string{bareSubcommand, s.Listen, s.Size.String()}
}

// newSetups makes each node a directory, ports and a configuration file.
func (c contender) newSetups(parentDir, originAddr string, t trial) ([]setup, error) {
	setups := make([]setup, t.layout.nodes())
	addrs, err := proc.FreeLoopbackAddrs(3 * len(setups))
	if err != nil {
		return nil, err
	}
	listens, admins, gossips := addrs[:len(setups)], addrs[len(setups):], addrs[2*len(setups):]
	owners := [][]string{alone: nil, pair: listens[1:], sharded: listens}[t.layout]
	for i := range setups {
		setups[i] = setup{
			Name: c.name, Listen: listens[i], Admin: admins[i], Origin: originAddr, Size: t.size, Memory: t.memory,
			AsRoot: os.Geteuid() == 0, Sendfile: t.size > nginxCopiesUpTo || c.name == stockNginxName, disk: t.disk, http3: t.protocol == secureHTTP3, ESI: t.path == pagePath,
			Owners: owners, Self: slices.Index(owners, listens[i]), gossip: gossips[i], seed: gossips[0], OpenFiles: max(t.objects, 1000),
		}
		setups[i].Dir, err = os.MkdirTemp(parentDir, c.name+"-")
		if err == nil && t.protocol != plainHTTP1 {
			setups[i].Certificate, err = proc.WriteCertificate(setups[i].Dir, host)
		}
		if err == nil && c.config != "" {
			err = setups[i].writeConfig(c.config)
		}
		if err == nil && c.name == cairnName && t.rules != "" {
			err = setups[i].writeConfig(t.rules)
		}
		if err != nil {
			return nil, err
		}
	}
	return setups, os.WriteFile(filepath.Join(parentDir, secretFile), []byte(rand.Text()+rand.Text()), 0o600)
}

func (s *setup) writeConfig(name string) error {
	tmpl, err := template.ParseFS(configTemplates, "configs/"+name)
	if err != nil {
		return err
	}
	var text strings.Builder
	if err := tmpl.Execute(&text, s); err != nil {
		return err
	}
	s.Config = filepath.Join(s.Dir, name)
	return os.WriteFile(s.Config, []byte(text.String()), 0o600)
}
