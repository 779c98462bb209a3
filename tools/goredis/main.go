// Command goredis reads through a unit with go-redis as it comes, for the tests
// of mu --resp. It has a module of its own to keep go-redis out of the main one.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/redis/go-redis/v9"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: goredis ADDR PASSWORD")
		os.Exit(2)
	}
	ctx, client := context.Background(), redis.NewClient(&redis.Options{Addr: os.Args[1], Password: os.Args[2]})
	show(client.Ping(ctx).Result())
	show(client.Get(ctx, "tea").Result())
	show(client.Get(ctx, "absent").Result())
	show(client.MGet(ctx, "tea", "absent", "empty").Result())
	show(client.Exists(ctx, "tea", "absent", "empty").Result())
	show(client.Set(ctx, "tea", "0", 0).Result())
}

func show(value any, err error) {
	switch {
	case errors.Is(err, redis.Nil):
		fmt.Println("nil")
	case err != nil:
		fmt.Println("error:", err)
	default:
		fmt.Printf("%#v\n", value)
	}
}
