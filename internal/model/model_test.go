package model

import (
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestVersionsAreDecimalStringsInJSON(t *testing.T) {
	const largest = `"18446744073709551615"`
	var v Version
	if err := json.Unmarshal([]byte(largest), &v); err != nil || v != math.MaxUint64 {
		t.Errorf("got %d, %v", v, err)
	}
	if text, err := json.Marshal(v); string(text) != largest {
		t.Errorf("got %s, %v", text, err)
	}
	for _, bad := range []string{"", "-1", "+1", " 1", "1.0", "0x1", "1_0", "18446744073709551616"} {
		if v.UnmarshalText([]byte(bad)) == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestLimits(t *testing.T) {
	text := func(n int) string { return strings.Repeat("x", n) }
	keys := func(n int) []string { return slices.Repeat([]string{"k"}, n) }
	for name, c := range map[string]struct{ got, want error }{
		"longest key":     {CheckKey(text(MaxKeyBytes)), nil},
		"long key":        {CheckKey(text(MaxKeyBytes-1) + "é"), ErrInvalid},
		"empty key":       {CheckKey(""), ErrInvalid},
		"binary key":      {CheckKey("\n\xff"), ErrInvalid},
		"longest value":   {CheckValue("k", text(MaxValueBytes)), nil},
		"long value":      {CheckValue("\n", text(MaxValueBytes+1)), ErrTooLarge},
		"largest read":    {CheckRead(keys(MaxReadKeys)), nil},
		"large read":      {CheckRead(keys(MaxReadKeys + 1)), ErrTooLarge},
		"read of bad key": {CheckRead([]string{"k", ""}), ErrInvalid},
		"longest name":    {CheckName(text(MaxNameBytes)), nil},
		"long name":       {CheckName(text(MaxNameBytes + 1)), ErrInvalid},
		"empty name":      {CheckName(""), ErrInvalid},
	} {
		if !errors.Is(c.got, c.want) || (c.got != nil && strings.Contains(c.got.Error(), "\n")) {
			t.Errorf("%s: got %v, want %v on one line", name, c.got, c.want)
		}
	}
}

func TestInstantsSaturate(t *testing.T) {
	for _, c := range []struct {
		t    Instant
		d    time.Duration
		want Instant
	}{{5, -7, -2}, {5, Forever, Never}, {-5, -Forever, LongAgo}, {Never, -1, Never}, {LongAgo, Forever, LongAgo}} {
		if got := c.t.Add(c.d); got != c.want {
			t.Errorf("%d plus %d is %d, want %d", c.t, c.d, got, c.want)
		}
	}
	for _, c := range []struct {
		later, earlier Instant
		want           time.Duration
	}{{5, -2, 7}, {5, LongAgo, Forever}, {-5, LongAgo, Forever}, {Never, -1, Forever}, {Never, LongAgo, Forever}, {Never, Never, 0}} {
		if got, back := c.later.Sub(c.earlier), c.earlier.Sub(c.later); got != c.want || back != -c.want {
			t.Errorf("%d minus %d is %d, and %d the other way, want %d", c.later, c.earlier, got, back, c.want)
		}
	}
}

func TestAnUnknownBootIsNeverCertain(t *testing.T) {
	if passed, certain := (Mark{Wall: 9}).Since(Mark{Wall: 2}); passed != 7 || certain {
		t.Errorf("got %v, %v", passed, certain)
	}
	if passed, certain := (Mark{Wall: 2}).Since(Mark{Wall: 9}); passed != Forever || certain {
		t.Errorf("with the clock set back: got %v, %v", passed, certain)
	}
}
