package proxy

import (
	"net/http"

	"github.com/cairnproxy/cairn/internal/admin"
)

// AdminHandler returns the admin API, to mount in a server of your own.
func (n *Node) AdminHandler() http.Handler { return admin.Handler(adminView{n}) }

// adminView is a node with the further methods that its admin API needs.
type adminView struct{ *Node }

func (n adminView) Status() admin.Status {
	s := admin.Status{Name: n.Name(), Ready: n.Ready(), Memory: int64(n.cfg.Memory), Waiting: n.pending.Waiting()}
	s.Objects, s.Bytes = n.store.Usage()
	return s
}
