# Values at the edges of what `xds check` accepts. Envoy must accept them too.
version: 1
listeners:
  "é: %x%": {address: 127.0.0.1:8080, trusted_hops: 16, access_log: stdout}
pools:
  "all: %a%": {pools: ["a.b:c", {name: "é \\", weight: 0.000001}], retries: 10, timeouts: {receive: 0, idle: 0}}
  "a.b:c":
    members: [{name: "%x% \"", address: 127.0.0.11:81, weight: 0.5}]
    standby: {address: 127.0.0.12:81, weight: 1000}
    points: 1
    load_cap: 100
    exclusion: 1000
    timeouts: {connect: 1ms, reuse: 0}
    busy: {clients: ["*", "::/0", "::ffff:127.0.0.0/104", "0:0:1::/49"], extend: 24h}
  "é \\": {members: 127.0.0.13:81, balance: session, protocol: http2, purge: {key: "/{key}"}}
sites:
  "*: é":
    hosts: ["*", "*.a.example", "[::1]", 127.0.0.1]
    pool: "all: %a%"
    key: [host, uri, path, "query:%", "header:range", "cookie:$", client_ip]
    forward: key
    range: {part_size: 1024GiB}
    headers: {set: {a: "%", b: "%%", c: "%REQ(", d: "", "x|y": "é\t{", user-agent: "\\"}, add: {cookie: "{protocol}"}, remove: [x-forwarded-for]}
    rewrite:
      - {pattern: '(?P<a>/)(?<b>x)?\Q.\E(?i:a|)(?U:b*)\z', to: "$0\\$$#2"}
      - {pattern: '/.{0,1000}a.{0,1000}b.{0,1000}c.{0,1000}d.{0,1000}e[^/]{1,1000}g.{1000}', to: /}
    routes:
      - match: {prefix: "/?%", path: "*\\?[", regex: "|/.*", methods: ["M-SEARCH", "A|B"], headers: {a: "", b: "é(", c: false}, cookie: "$*"}
        headers: {match: {headers: {a: ""}, client: "::1", cookie: a}, set: {host: "[::1]:81"}}
        spread: true
