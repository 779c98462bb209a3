package versioning

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"cellcache/internal/kv"
	"cellcache/internal/model"
)

// ListPage is more keys than any datagram of the default size holds.
const ListPage = 512

// List returns, in order, the first keys that a listing asks for, and perhaps some that are absent.
func (s *Store) List(head Head, l model.Listing) (keys []string, hasMore bool, err error) {
	from, isWhole := l.Prefix+l.From, l.Since == 0 || l.Since < head.Oldest
	if isWhole {
		l.Since = l.At
		err = s.viewFrom(head, l.At, func(r kv.Reader, _ model.Version) error {
			r.Scan(itemKey(l.Prefix), itemKey(from), func(name, _ []byte) bool {
				keys = append(keys, string(name[1:]))
				return len(keys) <= ListPage
			})
			return nil
		})
	}
	// The log has what was created since, and what was deleted before the scan.
	head.Version = math.MaxUint64 // a write is on disk a moment before the head shows it
	commits, logErr := s.Commits(head, l.Since)
	if err = cmp.Or(err, logErr); err != nil {
		return nil, false, err
	}
	for _, commit := range commits {
		if !isWhole && (commit.Version > l.At || !slices.ContainsFunc(commit.IDs, model.ItemID.IsAbsence)) {
			continue
		}
		for _, key := range commit.Keys {
			if strings.HasPrefix(key, l.Prefix) && key >= from {
				keys = append(keys, key)
			}
		}
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	return keys[:min(len(keys), ListPage)], len(keys) > ListPage, nil
}

// ListFor is List for a follower, whose own snapshot is at or after the one that it asks for.
func (s *Store) ListFor(head Head, follower model.Snapshot, l model.Listing) ([]string, bool, error) {
	if !head.leadsFrom(follower, l.At) {
		return nil, false, ErrCannotFollow
	}
	return s.List(head, l)
}
