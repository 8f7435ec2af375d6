#!/bin/sh
# Builds a static binary for each target, a Debian package for each Linux one, and
# their checksums.
#
#   dist.sh DIRECTORY OS/ARCH...
set -eu
umask 022
mkdir -p "$1"
out=$(cd "$1" && pwd)
shift
cd "$(dirname "$0")/.."

# A tag such as v1.2.0 gives the version. With no tag, it is 0.0.0+ and the number of commits.
commits=$(git rev-list --count HEAD 2>/dev/null || echo 0)
described=$(git describe --tags --match 'v[0-9]*' 2>/dev/null || echo "0.0.0+$commits")
version=${VERSION:-$described}
# Debian reads what follows a hyphen as the package's own revision.
version=$(echo "${version#v}" | tr - +)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
# This binary is for the build machine. It prints the schema and the completions.
CGO_ENABLED=0 go build -trimpath -o "$stage/xds" ./cmd/xds

# build_deb BINARY ARCH
build_deb() {
	root=$stage/$2
	install -D "$1" "$root/usr/bin/xds"
	install -D -m 644 packaging/ringkeeper.service "$root/lib/systemd/system/ringkeeper.service"
	install -D -m 644 packaging/pools.yaml "$root/etc/ringkeeper/pools.yaml"
	install -D -m 644 packaging/default "$root/etc/default/ringkeeper"
	mkdir -p "$root/usr/share/doc/ringkeeper" "$root/usr/share/ringkeeper" "$root/usr/share/bash-completion/completions"
	cp -R README.md docs examples "$root/usr/share/doc/ringkeeper"
	"$stage/xds" schema >"$root/usr/share/ringkeeper/pools.schema.json"
	"$stage/xds" completion bash >"$root/usr/share/bash-completion/completions/xds"
	install -D -t "$root/DEBIAN" packaging/debian/postinst packaging/debian/prerm
	install -m 644 packaging/debian/conffiles "$root/DEBIAN"
	sed "s/@VERSION@/$version/; s/@ARCH@/$2/" packaging/debian/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$out/ringkeeper_${version}_$2.deb" >/dev/null
}

rm -f "$out"/xds_* "$out"/ringkeeper_*.deb
for target; do
	os=${target%/*}
	arch=${target#*/}
	binary=$out/xds_${version}_${os}_$arch
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch \
		go build -trimpath -ldflags "-s -w -X main.release=$version" -o "$binary" ./cmd/xds
	if [ "$os" = linux ]; then
		build_deb "$binary" "$arch"
	fi
done
cd "$out"
sha256sum xds_* ringkeeper_*.deb >SHA256SUMS
cat SHA256SUMS
