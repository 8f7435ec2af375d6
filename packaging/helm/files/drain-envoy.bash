# Drains an Envoy before it is stopped, since Envoy itself drops every request on SIGTERM.
# Its one argument is the seconds for which to go on serving. Envoy's image has no curl.

# admin METHOD PATH
admin() {
	exec 3<>/dev/tcp/127.0.0.1/9901 || exit 0 # Envoy has gone
	printf '%s %s HTTP/1.1\r\nHost: admin\r\nContent-Length: 0\r\nConnection: close\r\n\r\n' "$1" "$2" >&3
	cat <&3
}

# From now on each response closes its connection.
admin POST /healthcheck/fail >/dev/null
sleep "$1"
while admin GET '/stats?filter=downstream_rq_active' | grep -v '^http\.admin\.' | grep -q '_active: [1-9]'; do
	sleep 0.5
done
