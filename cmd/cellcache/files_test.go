package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writing(text string, then func() error) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return errors.Join(err, then())
	}
}

// wantOnlyFile checks that path is private, holds content, and has no partial file beside it.
func wantOnlyFile(t *testing.T, path, content string) {
	t.Helper()
	entries, _ := os.ReadDir(filepath.Dir(path))
	got, _ := os.ReadFile(path)
	info, err := os.Stat(path)
	if err != nil {
		t.Fatal(err)
	}
	if len(entries) != 1 || string(got) != content || info.Mode().Perm() != 0o600 {
		t.Errorf("directory holds %v; the file has mode %v and holds %q, want %q", entries, info.Mode(), got, content)
	}
}

func TestFailedWriteLeavesTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out")
	if err := writeWholeFile(path, false, writing("old", func() error { return nil })); err != nil {
		t.Fatal(err)
	}
	if err := writeWholeFile(path, true, writing("torn", func() error { return context.Canceled })); !errors.Is(err, context.Canceled) {
		t.Errorf("got error %v", err)
	}
	wantOnlyFile(t, path, "old")
}

func TestFileThatAppearsMeanwhileIsNotReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out")
	err := writeWholeFile(path, false, writing("ours", func() error { return os.WriteFile(path, []byte("theirs"), 0o600) }))
	if err == nil || !strings.Contains(err.Error(), "exists") {
		t.Errorf("got error %v", err)
	}
	wantOnlyFile(t, path, "theirs")
}
