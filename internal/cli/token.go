package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
)

const maxTokenBytes = 4096

// Token is the pair of flags that give a station's bearer token. Embed it with
// the tag `embed:""`.
type Token struct {
	Token     string `placeholder:"TOKEN" help:"Token that guards a station's writes and backups. Other users can see a flag, so prefer the variable or --token-file."`
	TokenFile string `placeholder:"FILE" help:"File that holds the token."`
}

// Load returns the token, or "" if neither flag was given.
func (t Token) Load() (string, error) {
	switch {
	case t.Token != "" && t.TokenFile != "":
		return "", errors.New("both --token and --token-file are set, as flags or in the environment; keep one")
	case t.Token != "":
		return checkToken("--token", t.Token)
	case t.TokenFile == "":
		return "", nil
	}
	file, err := os.Open(t.TokenFile)
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	defer func() { _ = file.Close() }()
	content, err := io.ReadAll(io.LimitReader(file, 2*maxTokenBytes))
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	return checkToken("--token-file "+t.TokenFile, strings.TrimPrefix(string(content), "\ufeff"))
}

// checkToken keeps the token out of its errors, which end up in logs.
func checkToken(source, token string) (string, error) {
	token = strings.TrimSpace(token)
	unfitForHeader := func(r rune) bool { return r < ' ' || r > '~' }
	if token == "" || len(token) > maxTokenBytes || strings.ContainsFunc(token, unfitForHeader) {
		return "", fmt.Errorf("%s: a token is one line of 1 to %d printable ASCII characters", source, maxTokenBytes)
	}
	return token, nil
}
