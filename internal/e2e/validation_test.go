//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"cellcache/internal/api"
	"cellcache/internal/e2e/apitest"
	"cellcache/internal/netlab"
)

const (
	serverUplink = "10.7.0.1:7703"
	originHTTP   = "10.7.0.2:7701"
)

// natLab has units on a private network, whose router translates addresses and
// ports. The server has no route to them, and 30% of the UDP is lost each way.
type natLab struct {
	t            *testing.T
	core         *netlab.Switch
	router       *netlab.Host
	field, cloud Site
}

func newNATLab(t *testing.T) natLab {
	key := NewKey(t)
	core, router, field, cloud := netlab.NewSwitch(t), netlab.NewHost(t), netlab.NewHost(t), netlab.NewHost(t)
	core.Plug(cloud, "eth0", "10.7.0.1/24")
	core.Plug(router, "wan", "10.7.0.100/24")
	netlab.Connect(netlab.End{Host: router, Iface: "lan", Addrs: []string{"192.168.1.1/24"}}, netlab.End{Host: field, Iface: "eth0", Addrs: []string{"192.168.1.2/24"}})
	field.IP("route add default via 192.168.1.1")
	router.Sysctl("net.ipv4.ip_forward", "1")
	router.Run("nft", "table ip nat { chain leaving { type nat hook postrouting priority 100; oifname wan masquerade random; }; }")
	for direction, host := range map[string]*netlab.Host{"uplink": cloud, "downlink": field} {
		host.Drop("meta l4proto udp meta pkttype { multicast, broadcast }")
		arrivals, loss := host.Count("meta l4proto udp"), host.DropUDP(lossPercent)
		t.Cleanup(func() {
			dropped, arrived := loss.Packets(), arrivals.Packets()
			t.Logf("%s: %d of %d datagrams dropped", direction, dropped, arrived)
			// Of a few datagrams, chance may spare most.
			if arrived == 0 || arrived >= 200 && dropped*100 < arrived*lossPercent/2 {
				t.Error("the loss did not bite")
			}
		})
	}
	return natLab{
		t: t, core: core, router: router,
		field: Site{T: t, Host: field, Flags: []string{key, "--station=" + serverUplink, "--keepalive=1s"}},
		cloud: Site{T: t, Host: cloud, Flags: []string{key, "--group=none", "--uplink=" + serverUplink}},
	}
}

// moveUnits gives the units' host a new address, and with it new ports at the router.
func (l natLab) moveUnits() {
	l.field.Host.IP("address flush dev eth0")
	l.field.Host.IP("address add 192.168.1.3/24 dev eth0")
	l.field.Host.IP("route add default via 192.168.1.1")
}

// moveRouter changes the public address, of which the units get no sign.
func (l natLab) moveRouter() {
	arrivals := l.cloud.Host.Count("ip saddr 10.7.0.101 meta l4proto udp")
	l.router.IP("address flush dev wan")
	l.router.IP("address add 10.7.0.101/24 dev wan")
	apitest.Eventually(l.t, "a datagram from the new address", func() bool { return arrivals.Packets() > 0 })
}

// traffic keeps writers and readers busy, and a witness of them, while a test makes faults.
type traffic struct {
	*Witness
	database *Daemon
	// roomy holds all that it reads. cramped cannot, so it keeps fetching.
	roomy, cramped *Daemon
	quiet          []string
	answered       [2]atomic.Int64
}

func startTraffic(t *testing.T, field Site, database *Daemon, writers ...apitest.API) *traffic {
	a := &traffic{
		database: database, quiet: apitest.Keys("quiet/", 100),
		roomy: field.Unit("roomy"), cramped: field.Unit("cramped", "--cache-items=8"),
		Witness: NewWitness(t),
	}
	apitest.Eventually(t, "a unit that nobody has read from to be ready", func() bool {
		response, err := a.cramped.Try(http.MethodGet, "/readyz", "")
		return err == nil && response.Status == http.StatusOK
	})
	a.roomy.Holds(a.write("same", a.quiet...), "same", a.quiet...)
	a.roomy.Holds(a.write("first", "marker"), "first", "marker")
	busy := apitest.Keys("busy/", 20)
	some := func(n, count int) (keys []string) {
		for i := range count {
			keys = append(keys, busy[(n+7*i)%len(busy)])
		}
		return keys
	}
	a.Repeat(20*time.Millisecond, func(n int) {
		txn := apitest.Fill(some(n, 2), fmt.Sprint("write ", n))
		if n%5 == 0 {
			txn.Delete = some(n+1, 1)
		}
		_, _ = a.Write(writers[n%len(writers)], txn) // the witness has noted how it ended
	})
	for i, unit := range []apitest.API{a.roomy.API, a.cramped.API} {
		a.Repeat(5*time.Millisecond, func(n int) {
			if _, err := a.Read(unit, 200*time.Millisecond, time.Second, some(3*n, 4)...); err == nil {
				a.answered[i].Add(1)
			} else if apitest.StatusOf(err) != http.StatusGatewayTimeout {
				t.Errorf("a read neither was answered nor timed out: %v", err)
			}
		})
	}
	return a
}

// write returns the query of a read that must see it.
func (a *traffic) write(value string, keys ...string) string {
	a.t.Helper()
	committed, err := a.Write(a.database.API, apitest.Fill(keys, value))
	apitest.Must(a.t, err)
	return apitest.After(committed.Version)
}

// awaitSilence shows that a fault bit: the unit will not pass off what it holds as fresh.
func (a *traffic) awaitSilence() {
	a.t.Helper()
	apitest.Eventually(a.t, "a fresh read to time out", func() bool {
		_, err := a.Read(a.roomy.API, 200*time.Millisecond, time.Second, a.quiet[0])
		return apitest.StatusOf(err) == http.StatusGatewayTimeout
	})
}

// recovers wants a change to a cached item seen, the others kept, and both readers answered again.
func (a *traffic) recovers(fault string) {
	a.t.Helper()
	began := time.Now()
	fresh := a.write(fault, "marker")
	a.roomy.Holds(fresh, fault, "marker")
	a.cramped.Holds(fresh, fault, "marker")
	a.t.Logf("%s: both units had read a new write after %v", fault, time.Since(began).Round(time.Millisecond))
	a.roomy.Hits(fresh, "same", a.quiet...)
	for i, unit := range []*Daemon{a.roomy, a.cramped} {
		before := a.answered[i].Load()
		apitest.Eventually(a.t, "reads after "+fault, func() bool { return a.answered[i].Load() >= before+10 })
		unit.WantMetric("mu_cache_drops_total", 0)
	}
}

func TestValidationServerBehindNAT(t *testing.T) {
	if !EnterLab(t) {
		return
	}
	lab, depot := newNATLab(t), netlab.NewHost(t)
	lab.core.Plug(depot, "eth0", "10.7.0.2/24")
	origin := Site{T: t, Host: depot, Flags: []string{"--insecure"}}.Station("origin", "--http="+originHTTP)
	// The port is fixed, so that the writer finds the server again after a restart.
	server := lab.cloud.Start("mss", "--id=edge", "--http="+api.DefaultStationAddr, "--scheme=vs", "--origin=http://"+originHTTP, "--period=50ms")
	a := startTraffic(t, lab.field, origin, origin.API, server.API)
	a.recovers("loss")

	lab.moveUnits()
	a.recovers("a new address of the units")
	lab.moveRouter()
	a.recovers("a new address of the router")
	server.WantMetric("mss_vs_forgotten_units_total", 0)

	// Only the check of the unit's cache can find a change made while no server knew of the unit.
	a.roomy.Holds(a.write("old", "missed"), "old", "missed")
	server.Kill()
	a.awaitSilence()
	missed := a.write("new", "missed")
	server.Start()
	a.recovers("a killed server")
	a.roomy.Holds(missed, "new", "missed")
	server.AwaitMetric("mss_vs_checked_keys_total", float64(len(a.quiet)))

	origin.Kill()
	apitest.Eventually(t, "the server to miss its origin", func() bool { return server.Metric("mss_vs_origin_up") == 0 })
	a.awaitSilence()
	a.roomy.Hits("max_age=any", "same", a.quiet...)
	origin.Start()
	a.recovers("a killed origin")
	server.WantMetric("mss_vs_origin_up", 1)

	t.Logf("%d reads judged, %.0f invalidations", a.Judge(), server.Metric("mss_vs_invalidations_total"))
}

func TestReportsByUnicastBehindNAT(t *testing.T) {
	if !EnterLab(t) {
		return
	}
	lab := newNATLab(t)
	station := lab.cloud.Station("base", "--scheme=ctnc")
	a := startTraffic(t, lab.field, station, station.API)
	a.recovers("loss")
	station.AwaitMetric("mss_callers", 2)
	lab.moveRouter()
	a.recovers("a new address of the router")
	t.Logf("%d reads judged", a.Judge())
}

func TestWrongCallsOfUnicastServersFailInOneLine(t *testing.T) {
	// In a lab, because a call that is wrongly accepted would ask the origin.
	if !EnterLab(t) {
		return
	}
	const origin = " --origin=http://" + api.DefaultStationAddr
	for flags, cause := range map[string]string{
		"--scheme=vs":                       "--origin",
		"--scheme=ctnc" + origin:            "--scheme vs",
		"--group=none":                      "--uplink",
		"--group=none --uplink=127.0.0.1:0": "--uplink",
		"--group=none --scheme=vs" + origin: "--uplink",
	} {
		Fails(t, cause, "mss", slices.Concat([]string{anyPort, "--insecure"}, strings.Fields(flags))...)
	}
}
