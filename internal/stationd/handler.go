package stationd

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/netip"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"cellcache/internal/httpd"
	"cellcache/internal/versioning"
)

// Handler registers the station's metrics and returns its API.
func (s *Station) Handler(metrics *prometheus.Registry) http.Handler {
	metrics.MustRegister(s.collectors()...)
	routes := httpd.NewRouter(metrics, s.serving)
	reader := httpd.Reader(s.read)
	routes[httpd.ItemsPath] = httpd.Methods{http.MethodGet: reader.Get, http.MethodPut: s.guarded(s.put), http.MethodDelete: s.guarded(s.delete)}
	routes["/v1/txn"] = httpd.Methods{http.MethodPost: s.guarded(s.txn)}
	routes["/v1/read"] = httpd.Methods{http.MethodPost: reader.Read}
	routes["/v1/export"] = httpd.Methods{http.MethodGet: s.export}
	routes["/v1/backup"] = httpd.Methods{http.MethodGet: s.guarded(s.backup)}
	routes["/v1/status"] = httpd.Methods{http.MethodGet: func(w http.ResponseWriter, _ *http.Request) error {
		return httpd.WriteJSON(w, s.Status())
	}}
	routes["/v1/peers/remove"] = httpd.Methods{http.MethodPost: s.guarded(s.removePeers)}
	if s.db.peers != nil {
		s.db.peers.Routes(routes)
	}
	return routes
}

var errStopping = httpd.WithStatus(http.StatusServiceUnavailable, versioning.ErrClosed)

// serving says why the station cannot answer reads, if it cannot.
func (s *Station) serving() error {
	if s.closed.Load() {
		return errStopping
	}
	if s.db.Head().Version == 0 {
		return httpd.WithStatus(http.StatusServiceUnavailable, errors.New("the station has no data yet: "+s.db.health().Problem))
	}
	return nil
}

func (s *Station) guarded(handler httpd.Handler) httpd.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := s.authorize(w, r); err != nil {
			s.writes.unauthorized.Inc()
			return err
		}
		return handler(w, r)
	}
}

func (s *Station) authorize(w http.ResponseWriter, r *http.Request) error {
	if s.config.Token == "" {
		if client, _ := netip.ParseAddrPort(r.RemoteAddr); s.config.Insecure || client.Addr().Unmap().IsLoopback() {
			return nil
		}
		return httpd.WithStatus(http.StatusForbidden, errors.New("off loopback this needs a token, and the station has none; start it with --token-file"))
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(s.config.Token))
	if strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1 {
		return nil
	}
	w.Header().Set("WWW-Authenticate", "Bearer")
	return httpd.WithStatus(http.StatusUnauthorized, errors.New("this needs the station's token: send Authorization: Bearer TOKEN, or give the tool --token-file"))
}
