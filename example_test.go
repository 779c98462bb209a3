package cellcache_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"cellcache"
)

func Example() {
	// This stands in for mss, and for writes to its HTTP API.
	station := startStation(map[string]string{"prices/tea": "2.40"})
	defer station.stop()

	unit, err := cellcache.Open(cellcache.Config{Groups: []string{station.Group}})
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = unit.Close() }()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for range 2 {
		item, _, err := unit.Get(ctx, "prices/tea", cellcache.MinVersion(station.version))
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(item.Value, "hit:", item.Hit)
	}
	// Output:
	// 2.40 hit: false
	// 2.40 hit: true
}

// All keys come from one snapshot, so a transfer is seen whole or not at all.
func ExampleUnit_Read() {
	station, unit, stop := startCell(map[string]string{"checking": "70", "savings": "30"})
	defer stop()
	station.put(map[string]string{"checking": "50", "savings": "50"})

	items, _, err := unit.Read(context.Background(), []string{"checking", "savings", "loan"}, cellcache.NextReport())
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(items[0].Value, items[1].Value, "loan:", items[2].Found)
	// Output: 50 50 loan: false
}

// A write returns its version, with which any unit can read it back.
func ExampleMinVersion() {
	station, unit, stop := startCell(map[string]string{"gate": "A12"})
	defer stop()
	version := station.put(map[string]string{"gate": "B7"})

	item, snapshot, err := unit.Get(context.Background(), "gate", cellcache.MinVersion(version))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(item.Value, snapshot.Version >= version)
	// Output: B7 true
}

// Out of range, a read that wants freshness fails; one that does not is told the age.
func ExampleAnyAge() {
	station, unit, stop := startCell(map[string]string{"route": "north"})
	defer stop()
	if _, _, err := unit.Get(context.Background(), "route"); err != nil {
		log.Panic(err)
	}
	station.stop()
	time.Sleep(100 * time.Millisecond)

	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Millisecond)
	defer cancel()
	item, snapshot, err := unit.Get(ctx, "route", cellcache.MaxAge(50*time.Millisecond))
	if errors.Is(err, context.DeadlineExceeded) {
		fmt.Println("offline")
		item, snapshot, err = unit.Get(context.Background(), "route", cellcache.AnyAge())
	}
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(item.Value, "at least 100ms old:", snapshot.Age >= 100*time.Millisecond)
	// Output:
	// offline
	// north at least 100ms old: true
}

// A unit that prefetches a prefix can list it, and is told of new keys too.
func ExampleUnit_Watch() {
	station := startStation(map[string]string{"gates/1": "open"})
	defer station.stop()
	unit := station.join(cellcache.Config{Prefetch: []string{"gates/"}})
	defer func() { _ = unit.Close() }()

	ctx := context.Background()
	watcher, err := unit.Watch("gates/")
	if err != nil {
		log.Panic(err)
	}
	defer watcher.Close()
	gates, _, err := unit.List(ctx, "gates/")
	fmt.Println(len(gates), "gate, which is", gates["gates/1"].Value)

	station.put(map[string]string{"gates/2": "shut"})
	var event cellcache.Event
	for err == nil && len(event.Keys) == 0 {
		event, err = watcher.Next(ctx)
	}
	fmt.Println(event.Keys, err)
	// Output:
	// 1 gate, which is open
	// [gates/2] <nil>
}
