#!/bin/sh
# Installs, from Debian's packages, whichever of the named programs are missing, and leaves
# none of their services enabled or running. Without apt-get, or a way to become root, it
# says what to install.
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
# $packages is split into words on purpose.
$sudo "$(dirname "$0")/install-quietly.sh" $packages >&2
