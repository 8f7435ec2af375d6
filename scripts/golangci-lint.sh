#!/bin/sh
# Prints the path of the project's version of golangci-lint, building it into
# .tools/ if need be.
set -eu

version=2.15.0
tools=$(cd "$(dirname "$0")/.." && pwd)/.tools
binary=$tools/golangci-lint

if [ "$("$binary" version --short 2>/dev/null)" != "$version" ]; then
	echo "installing golangci-lint $version in $tools" >&2
	GOBIN=$tools go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version"
fi
echo "$binary"
