package certstore

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// files are the values of a record, by the last components of their keys.
type files map[string][]byte

// record is what is replaced as one: a certificate with its key, an account with its key, or a
// single value, such as a challenge. It is not changed once it is sealed.
type record struct {
	Files   files `json:"files"`
	Written int64 `json:"written"` // in Unix milliseconds

	version     version
	certificate *tls.Certificate // if it is one
}

// version orders the records of one name in the same way at every node.
type version struct {
	// NotBefore comes first, so that a certificate from a restored backup never wins over a newer one.
	NotBefore int64  `json:"not_before"`
	Written   int64  `json:"written"`
	Digest    uint64 `json:"digest"`
}

func (v version) after(other version) bool {
	return cmp.Or(cmp.Compare(v.NotBefore, other.NotBefore), cmp.Compare(v.Written, other.Written), cmp.Compare(v.Digest, other.Digest)) > 0
}

// The names of the records that are kept on disk, in certmagic's layout.
const (
	certificateNames = "certificates/*/*"
	accountNames     = "acme/*/users/*"
)

func matches(pattern, name string) bool {
	ok, _ := path.Match(pattern, name) // the patterns are valid
	return ok
}

func isDurable(name string) bool {
	return matches(certificateNames, name) || matches(accountNames, name)
}

// split returns the name of the record that holds a key, and that of the key's file in it.
func split(key string) (name, file string) {
	if isDurable(path.Dir(key)) {
		return path.Dir(key), path.Base(key)
	}
	return key, ""
}

// seal checks that a record is whole, and works out its version.
func (r *record) seal(name string) error {
	digest, byExtension := xxhash.New(), files{}
	for _, file := range slices.Sorted(maps.Keys(r.Files)) {
		if isDurable(name) && (!fs.ValidPath(name+"/"+file) || strings.ContainsAny(file, `/\`)) {
			return errors.New("a name is not valid")
		}
		_, _ = digest.Write(r.Files[file]) // it cannot fail
		byExtension[path.Ext(file)] = r.Files[file]
	}
	r.version = version{Written: r.Written, Digest: digest.Sum64()}
	if isDurable(name) && (len(byExtension[".key"]) == 0 || !json.Valid(byExtension[".json"])) {
		return errors.New("the .key or the .json file is missing or damaged")
	}
	if matches(certificateNames, name) {
		certificate, err := tls.X509KeyPair(byExtension[".crt"], byExtension[".key"])
		if err != nil {
			return err
		}
		r.certificate, r.version.NotBefore = &certificate, certificate.Leaf.NotBefore.Unix()
	}
	return nil
}
