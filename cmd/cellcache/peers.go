package main

import (
	"context"
	"strings"

	"cellcache/internal/api"
)

type removePeerCommand struct {
	IDs   []string `arg:"" name:"id" help:"The stations to remove. Name all that are gone at once."`
	Force bool     `help:"Go ahead even if they hold the last copy of an item."`
}

func (*removePeerCommand) Help() string {
	return "Ask any station that stays. Writes that only the removed ones had are lost, so\n" +
		"make sure that they are really gone, and not just cut off.\n\n" +
		"Example:\n\n\tcellcache remove-peer c --station http://10.0.0.1:7701"
}

func (c *removePeerCommand) Run(ctx context.Context, d *daemons, out *console) error {
	station, err := d.station()
	if err != nil {
		return err
	}
	version, err := station.RemovePeers(ctx, api.RemovePeers{IDs: c.IDs, Force: c.Force})
	if err != nil {
		return err
	}
	return out.result(api.Committed{Version: version}, "removed %s at version %s", strings.Join(c.IDs, ", "), version)
}
