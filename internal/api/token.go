package api

import (
	"fmt"
	"strings"

	"golang.org/x/net/http/httpguts"

	"ringkeeper/internal/config"
	"ringkeeper/internal/renew"
)

// Token returns the API's present token. A nil Token stands for none.
type Token func() string

// TokenIn returns the token in a file, which is read again at each use, or nil for no path.
// report, which may be nil, is told when the file turns bad. The last good token then stays.
func TokenIn(path string, report func(error)) (Token, error) {
	if path == "" {
		return nil, nil
	}
	token, err := renew.Load(func() (string, error) { return readToken(path) }, report, path)
	if err != nil {
		return nil, err
	}
	return token.Get, nil
}

func readToken(path string) (string, error) {
	data, err := config.Read(path)
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	token := strings.Trim(string(data), " \t\r\n\ufeff")
	if token == "" || !httpguts.ValidHeaderFieldValue(token) {
		return "", fmt.Errorf("--token-file: %s is not one line of text; fill it with `openssl rand -hex 32`", path)
	}
	return token, nil
}
