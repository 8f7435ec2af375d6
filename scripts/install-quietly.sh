#!/bin/sh
# Installs Debian packages, as root. Debian starts and enables the service of any server
# that it installs. This starts none, and disables those that the new packages have enabled.
#
#   install-quietly.sh PACKAGE...
set -eu

policy=/usr/sbin/policy-rc.d
work=$(mktemp -d)

installed() { dpkg-query -W -f '${db:Status-Status} ${binary:Package}\n' | sed -n 's/^installed //p' | sort; }

disable_new_services() {
	installed | comm -13 "$work/before" - | xargs -r dpkg-query -L >"$work/files"
	for unit in $(sed -En 's,^(/usr)?/lib/systemd/system/([^/]+\.(service|socket|timer|path))$,\2,p' "$work/files"); do
		find /etc/systemd/system -type l -path '*.wants/*' -name "$unit" -delete
	done
	for script in $(sed -n 's,^/etc/init.d/,,p' "$work/files"); do
		update-rc.d "$script" disable || true # it fails for a script that was never enabled
	done
}

finish() {
	rm -f "$policy"
	[ ! -e "$work/policy" ] && [ ! -L "$work/policy" ] || mv "$work/policy" "$policy"
	disable_new_services
	rm -rf "$work"
}

# One at a time, or each would put the other's policy back.
exec 9>/run/lock/ringkeeper-install
flock 9
installed >"$work/before"
[ ! -e "$policy" ] || mv "$policy" "$work/policy"
trap finish EXIT
trap 'exit 1' INT TERM HUP
# Packages ask this program whether they may start a service, and 101 says no.
printf '#!/bin/sh\nexit 101\n' >"$policy"
chmod +x "$policy"

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
