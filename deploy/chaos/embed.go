// Package scenarios holds the built-in scenarios of cellcache chaos.
package scenarios

import "embed"

// Files has a NAME.yaml for each.
//
//go:embed *.yaml
var Files embed.FS
