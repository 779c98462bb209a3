package main

import "cellcache/internal/keyfile"

type keygenCommand struct {
	File string `arg:"" help:"The key file to create."`
}

func (*keygenCommand) Help() string {
	return "Example:\n\n\tcellcache keygen cell.key\n\tmss --iface wlan0 --key-file cell.key"
}

func (c *keygenCommand) Run(out *console) error {
	if err := keyfile.Generate(c.File); err != nil {
		return err
	}
	return out.result(map[string]string{"file": c.File}, "wrote a new key to %s; give it to every station and unit with --key-file", c.File)
}
