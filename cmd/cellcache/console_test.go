package main

import (
	"bufio"
	"strings"
	"testing"
)

func TestJSONCannotSteerATerminal(t *testing.T) {
	var screen strings.Builder
	out := &console{json: true, terminal: true, stdout: bufio.NewWriter(&screen)}
	if err := out.finish(out.document("é<\x1b\u009b\u202e\U000e0001")); err != nil {
		t.Fatal(err)
	}
	if want := `"é<\u001b\u009b\u202e\udb40\udc01"` + "\n"; screen.String() != want {
		t.Errorf("got %q, want %q", screen.String(), want)
	}
}
