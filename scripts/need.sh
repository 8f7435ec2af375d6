#!/bin/sh
# Installs, from Debian's packages, whichever of the named programs are missing.
# Without apt-get, or a way to become root, it says what to install.
#
#   need.sh PROGRAM=PACKAGE[,PACKAGE...] ...
#
# PROGRAM can also be the absolute path of a file, such as a module.
set -eu

PATH=$PATH:/usr/sbin:/sbin
packages=
for need; do
	program=${need%%=*}
	its_packages=$(echo "${need#*=}" | tr , ' ')
	if ! command -v "$program" >/dev/null && [ ! -f "/${program#/}" ]; then
		packages="$packages $its_packages"
	fi
done
[ -n "$packages" ] || exit 0

sudo=
[ "$(id -u)" -eq 0 ] || sudo=sudo
if ! command -v apt-get >/dev/null || ! command -v "${sudo:-env}" >/dev/null; then
	echo "missing packages, by their Debian names:$packages; install them and try again" >&2
	exit 1
fi

echo "installing with apt-get:$packages" >&2
echo "Debian starts the service of any server that it installs; Ringkeeper needs none of them running" >&2
$sudo apt-get update -qq >&2
# $packages is split into words on purpose.
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $packages >&2
