#!/bin/sh
# Prints the version of a build, in the form that Debian sorts rightly. It is $VERSION, else
# the latest tag such as v1.2.0, else 0.0.0+ and the number of commits.
set -eu
cd "$(dirname "$0")"

commits=$(git rev-list --count HEAD 2>/dev/null || echo 0)
described=$(git describe --tags --match 'v[0-9]*' 2>/dev/null || echo "0.0.0+$commits")
version=${VERSION:-$described}

# Debian reads what follows a hyphen as the package's own revision. Commits since a
# tag sort after it with "+", and a release candidate before its release with "~".
echo "${version#v}" | sed -E 's/-([0-9]+)-(g[0-9a-f]+)$/+\1.\2/; s/^([0-9.]+)-/\1~/; s/-/./g'
