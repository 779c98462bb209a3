package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"cellcache/internal/cache"
	"cellcache/internal/model"
	"cellcache/internal/unit"
	"cellcache/internal/validation"
	"cellcache/internal/versioning"
)

func (s *scene) list(u *Unit, freshness unit.Freshness, prefix string, candidates []string) (found int) {
	s.t.Helper()
	r := &Read{Prefix: &prefix, Keys: candidates, Freshness: freshness, Timeout: time.Minute}
	u.Read(r)
	s.require(s.finish(r).Err == nil, "%v", r.Err)
	for _, item := range r.Items {
		if item.Exists {
			found++
		}
	}
	return found
}

func (s *scene) awaitPrefetched(u *Unit, version model.Version) {
	s.t.Helper()
	s.await("the whole prefix", func() bool { return u.View().Version >= version && u.Status().Unfetched == "" })
}

func TestPrefixIsCompleteOffline(t *testing.T) {
	config := UnitConfig{Limits: cache.Limits{Items: 1010, Bytes: 1 << 20}, Prefetch: []string{"many/"}, Durable: true}
	for name, join := range map[string]func(*testing.T) (*scene, *Unit){
		"in a cell": func(t *testing.T) (*scene, *Unit) {
			s := newAutoScene(t)
			s.start()
			return s, s.join(config)
		},
		"under a validation server": func(t *testing.T) (*scene, *Unit) {
			s := newValidationScene(t, validation.DefaultLimits)
			return s.scene, s.holder(config)
		},
		"in a tree": func(t *testing.T) (*scene, *Unit) {
			s, leaf := newAutoScene(t), config
			leaf.Mesh = true
			return s, s.chain(relayOf(10, "ca"), relayOf(10, "ca"), leaf)[2]
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, u := join(t)
			u.Link.Loss = 0.1
			keys := append(s.putMany(1000, "old"), "many/new")
			s.awaitPrefetched(u, s.station.Head().Version)
			for i := range 50 { // these must not push the prefix out
				s.read(u, fresh, fmt.Sprint("other/", i))
			}
			s.awaitPrefetched(u, s.station.Write(versioning.Txn{Put: map[string]string{"many/new": "1", keys[0]: "new"}, Delete: keys[1:3]}))
			s.Run(2 * time.Second)
			u.Kill()
			u.MoveTo()
			u.Isolate()
			u.Start()
			s.require(s.list(u, anyAge, "many/", keys) == 999, "the list is not whole")
			s.require(s.list(u, anyAge, "many/99", nil) == 11, "a part of it is not")
			s.expect(s.read(u, anyAge, "many/new", keys[0], keys[1], "many/never"), "many/new=1 hit, many/0=new hit, many/1 absent hit, many/never absent hit")
		})
	}
}

func TestListEndsWhileKeysKeepBeingCreated(t *testing.T) {
	s := newAutoScene(t)
	s.start()
	u, keys := s.join(UnitConfig{Limits: roomy, Prefetch: []string{""}}), []string(nil)
	u.Link.Delay = 20 * time.Millisecond
	s.read(u, fresh, "busy")
	for i := range 3000 {
		keys = append(keys, fmt.Sprint("new/", i))
		s.After(time.Duration(i)*3*time.Millisecond, func() { s.put(keys[i], "", "busy", "") })
	}
	s.Run(time.Second)
	found := s.list(u, nextReport, "new/", keys)
	s.require(found > 300 && found < len(keys), "it listed %d keys", found)
}

func TestPrefixThatDoesNotFitSaysSo(t *testing.T) {
	s := newAutoScene(t)
	s.start()
	s.putMany(100, "x")
	u := s.join(UnitConfig{Limits: cache.Limits{Items: 50, Bytes: 1 << 20}, Prefetch: []string{"many/"}})
	s.Run(time.Minute)
	status := u.Status()
	s.require(strings.Contains(status.Unfetched, "do not fit") && status.RequestedKeys < 1000, "%q, after asking for %d keys", status.Unfetched, status.RequestedKeys)
}
