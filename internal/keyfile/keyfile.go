// Package keyfile reads and writes the file that holds a deployment's key.
package keyfile

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"cellcache/internal/wire"
)

// A key file is one line: this label, which carries the format's version, then the key in hex.
const label = "cellcache-key-1:"

// Generate writes a new key to path, readable by its owner alone. It never replaces a file.
func Generate(path string) error {
	var key wire.Key
	_, _ = rand.Read(key[:]) // documented never to fail
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and replacing a key cuts off all who use it; choose another name or delete it", path)
	} else if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "%s%x\n", label, key[:])
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// Load reads the key at path.
func Load(path string) (*wire.Key, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("key file: %w", err)
	}
	defer func() { _ = file.Close() }()
	content, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil {
		return nil, fmt.Errorf("key file: %w", err)
	}
	digits, labelled := strings.CutPrefix(strings.TrimSpace(strings.TrimPrefix(string(content), "\ufeff")), label)
	key, err := hex.DecodeString(digits)
	if !labelled || err != nil || len(key) != len(wire.Key{}) {
		return nil, fmt.Errorf("key file %s does not hold a key; make one with: cellcache keygen FILE", path)
	}
	return (*wire.Key)(key), nil
}
