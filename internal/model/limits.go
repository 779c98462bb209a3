package model

import (
	"errors"
	"fmt"
	"unicode/utf8"
)

// Limits on user data. The sizes of a read and of a transaction count keys and values.
const (
	MaxKeyBytes   = 512
	MaxValueBytes = 1 << 20
	MaxReadKeys   = 10_000
	MaxReadBytes  = 64 << 20
	MaxTxnKeys    = 100_000
	MaxTxnBytes   = 64 << 20
	MaxNameBytes  = 64
)

// Kinds of refusal, for errors.Is.
var (
	ErrInvalid  = errors.New("invalid request")
	ErrTooLarge = errors.New("too large")
	ErrBusy     = errors.New("too busy")
)

// CheckKey says why key cannot be a key, if it cannot.
func CheckKey(key string) error {
	switch {
	case key == "":
		return fmt.Errorf("%w: a key cannot be empty", ErrInvalid)
	case len(key) > MaxKeyBytes:
		return fmt.Errorf("%w: key %.32q... has %d bytes and the limit is %d", ErrInvalid, key, len(key), MaxKeyBytes)
	case !utf8.ValidString(key):
		return fmt.Errorf("%w: key %q is not UTF-8 text", ErrInvalid, key)
	}
	return nil
}

// CheckPrefix is CheckKey for the start of a key, which may be empty.
func CheckPrefix(prefix string) error {
	if prefix == "" {
		return nil
	}
	return CheckKey(prefix)
}

// CheckValue refuses a value of more than MaxValueBytes.
func CheckValue(key, value string) error {
	if len(value) > MaxValueBytes {
		return fmt.Errorf("%w: the value of %.80q has %d bytes and the limit is %d (1 MiB)", ErrTooLarge, key, len(value), MaxValueBytes)
	}
	return nil
}

// CheckRead says why keys cannot be read together, if they cannot.
func CheckRead(keys []string) error {
	if len(keys) > MaxReadKeys {
		return fmt.Errorf("%w: the read has %d keys and the limit is %d; split it", ErrTooLarge, len(keys), MaxReadKeys)
	}
	for _, key := range keys {
		if err := CheckKey(key); err != nil {
			return err
		}
	}
	return nil
}

// ErrReadTooLarge refuses a read whose answer would pass MaxReadBytes.
var ErrReadTooLarge = fmt.Errorf("%w: the answer has more than %d bytes (64 MiB); read fewer keys at once", ErrTooLarge, MaxReadBytes)

// CheckName says why name cannot identify a station or unit, if it cannot.
func CheckName(name string) error {
	if name == "" || len(name) > MaxNameBytes || !utf8.ValidString(name) {
		return fmt.Errorf("%w: id %.80q must be 1 to %d bytes of UTF-8 text", ErrInvalid, name, MaxNameBytes)
	}
	return nil
}
