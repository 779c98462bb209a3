// Command reader is an application outside the module that embeds a unit.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"cellcache"
)

func main() {
	unit, err := cellcache.Open(cellcache.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer unit.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	items, _, err := unit.Read(ctx, []string{"prices/tea", "prices/coffee"}, cellcache.NextReport())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("tea costs %s; coffee found: %v\n", items[0].Value, items[1].Found)
}
