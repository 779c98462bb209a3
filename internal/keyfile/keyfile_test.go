package keyfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cellcache/internal/e2e/apitest"
)

func TestKeyIsPrivateAndNeverReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cell.key")
	apitest.Must(t, Generate(path))
	first, err := Load(path)
	apitest.Must(t, err)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	if Generate(path) == nil {
		t.Error("a second key was accepted")
	}
	if second, err := Load(path); err != nil || *second != *first {
		t.Errorf("the key changed (%v)", err)
	}
}

func TestLoadForgivesEditorsAndQuotesNoSecret(t *testing.T) {
	path, digits := filepath.Join(t.TempDir(), "cell.key"), strings.Repeat("5a", 32)
	for content, valid := range map[string]bool{
		"\ufeff" + label + digits + "\r\n": true, "": false, digits: false, label + digits[2:]: false, label + digits + "5a": false,
	} {
		apitest.Must(t, os.WriteFile(path, []byte(content), 0o600))
		if _, err := Load(path); (err == nil) != valid || (err != nil && strings.Contains(err.Error(), "5a5a")) {
			t.Errorf("%q: got %v", content, err)
		}
	}
}
