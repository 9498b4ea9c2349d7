//go:build linux

package main

import (
	"embed"
	"os"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

//go:embed configs
var configTemplates embed.FS

const (
	cairnName = "cairn"
	bareName  = "fasthttp"
	// stockNginxName is nginx with sendfile on for every size, as Debian ships it.
	stockNginxName = "nginx-sendfile"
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

// A setup is all that one server's arguments and configuration depend on.
type setup struct {
	Name   string
	Dir    string
	Config string
	Listen string
	Admin  string
	Origin string
	Size   byteSize
	AsRoot bool
}

func allContenders() []contender {
	return []contender{
		{name: cairnName, args: cairnArgs},
		{name: "varnish", program: "varnishd", aptPackage: "varnish", config: "varnish.vcl", args: varnishArgs},
		{name: "nginx", program: "nginx", aptPackage: "nginx", config: "nginx.conf", args: nginxArgs},
		{name: stockNginxName, program: "nginx", aptPackage: "nginx", config: "nginx.conf", args: nginxArgs},
		{name: "haproxy", program: "haproxy", aptPackage: "haproxy", config: "haproxy.cfg", args: haproxyArgs},
		{name: bareName, args: bareArgs},
	}
}

func cairnArgs(s setup) []string {
	return []string{"serve", "--origin", "http://" + s.Origin, "--listen", s.Listen, "--admin", s.Admin, "--memory", "256MiB"}
}

func varnishArgs(s setup) []string {
	// Varnish always logs to shared memory. Masking the records that a hit
	// writes is its nearest thing to turning the access log off.
	mutedRecords := []string{
		"-ReqStart", "-ReqMethod", "-ReqURL", "-ReqProtocol", "-ReqHeader", "-ReqUnset", "-ReqAcct",
		"-RespProtocol", "-RespStatus", "-RespReason", "-RespHeader", "-RespUnset",
		"-VCL_call", "-VCL_return", "-Timestamp", "-Hit", "-Filters",
	}
	return []string{
		"-F", "-j", "none", "-T", "none",
		"-n", filepath.Join(s.Dir, "state"),
		"-f", s.Config,
		"-a", s.Listen,
		"-s", "malloc,256m",
		"-p", "thread_pools=1",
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

// newSetup makes the server a directory, ports and a configuration file.
func (c contender) newSetup(parentDir, originAddr string, size byteSize) (setup, error) {
	dir, err := os.MkdirTemp(parentDir, c.name+"-")
	if err != nil {
		return setup{}, err
	}
	addrs, err := proc.FreeLoopbackAddrs(2)
	if err != nil {
		return setup{}, err
	}
	s := setup{Name: c.name, Dir: dir, Listen: addrs[0], Admin: addrs[1], Origin: originAddr, Size: size, AsRoot: os.Geteuid() == 0}
	if c.config == "" {
		return s, nil
	}

	tmpl, err := template.ParseFS(configTemplates, "configs/"+c.config)
	if err != nil {
		return setup{}, err
	}
	var text strings.Builder
	if err := tmpl.Execute(&text, s); err != nil {
		return setup{}, err
	}
	s.Config = filepath.Join(dir, c.config)
	return s, os.WriteFile(s.Config, []byte(text.String()), 0o600)
}
