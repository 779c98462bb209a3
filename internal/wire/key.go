package wire

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
)

// Key is the secret that a deployment's stations and units share.
type Key [32]byte

// Derive returns a key for one purpose, from which no other can be learnt.
func (k *Key) Derive(purpose string, salt []byte) *Key {
	return (*Key)(must(hkdf.Key(sha256.New, k[:], salt, purpose, len(k))))
}

// sessionCipher gives each session a key of its own, so every session can count
// its nonces from 1 and a restart needs no memory of them.
func (k *Key) sessionCipher(session SessionID) cipher.AEAD {
	return k.Cipher("cellcache datagram 1", binary.BigEndian.AppendUint64(nil, uint64(session)))
}

// Cipher returns AES-256-GCM under a derived key.
func (k *Key) Cipher(purpose string, salt []byte) cipher.AEAD {
	return must(cipher.NewGCM(must(aes.NewCipher(k.Derive(purpose, salt)[:]))))
}

// must is for calls that fail only on sizes, which are constant here.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
