package origin

import (
	"log/slog"
	"net"
	"net/http"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/connlistener"
)

// Local is an origin within this process. Its handler runs in a real net/http server
// over pipes, so flushing, trailers, hijacking and panics work as they always do.
type Local struct{ *connlistener.Server }

// NewLocal starts a server of handler, which the caller must close.
func NewLocal(handler http.Handler, logger *slog.Logger) *Local {
	return &Local{connlistener.Start(&http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			clients := r.Header.Get("X-Forwarded-For")
			r.RemoteAddr = net.JoinHostPort(strings.TrimSpace(clients[strings.LastIndexByte(clients, ',')+1:]), "0")
			handler.ServeHTTP(w, r)
		}),
		ErrorLog:                     slog.NewLogLogger(logger.Handler(), slog.LevelError),
		MaxHeaderBytes:               4 << 20, // the node has limits of its own
		DisableGeneralOptionsHandler: true,
	})}
}

func (l *Local) dial() net.Conn {
	near, far := net.Pipe()
	l.Feed(far)
	return near
}
