package config

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestSystemRootsAreFitToSend(t *testing.T) {
	const authority = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"
	file := []byte(plainWith("    members:", "    tls: origin.example.com\n    members:"))
	files := Files{systemRoots[0]: {}}
	_, _, err := Load("f", file, files.Read)
	if err == nil || !strings.Contains(err.Error(), "no CA bundle") {
		t.Errorf("with an empty file, got %v", err)
	}

	files[systemRoots[1]] = []byte("# Soci\xe9t\xe9\n" + authority)
	cfg, _, err := Load("f", file, files.Read)
	if err != nil {
		t.Fatal(err)
	}
	if roots := cfg.Pools["caches"].TLS.Roots; !utf8.ValidString(roots) || !strings.HasSuffix(roots, authority) {
		t.Errorf("got %q, want the authority in UTF-8", roots)
	}
}
