# clients → edge → front caches → inner → shield caches → back → origins
#
# Each tier waits longer than all the tries of the tier behind it, so that a slow
# origin's timeout comes back as an answer, which no proxy retries.
version: 1

x-cache: &cache
  retries: 1
  checks: {path: /health, interval: 1s, timeout: 5s, fall: 2, rise: 2}
  recovery: {path: /health, interval: 1s, after: 2}
x-tag: &tag {headers: {X-Purge-Tag: "{key}"}}

listeners:
  edge: 127.0.0.1:8080
  # trusted_hops keeps the edge's X-Forwarded-Proto. Only caches may reach these two.
  inner: {address: 127.0.0.1:8081, trusted_hops: 2} # its client is the edge's client
  back: {address: 127.0.0.1:8082, trusted_hops: 1} # its client, for `busy`, is the inner proxy

pools:
  front:
    <<: *cache
    members:
      - {name: front-1, address: 127.0.1.1:6081}
      - {name: front-2, address: 127.0.1.2:6081}
      - {name: front-3, address: 127.0.1.3:6081}
    timeouts: {receive: 55s}
    purge: {after: [shield, hot], key: *tag}
  shield:
    <<: *cache
    members:
      - {name: shield-1, address: 127.0.2.1:6081}
      - {name: shield-2, address: 127.0.2.2:6081}
      - {name: shield-3, address: 127.0.2.3:6081}
      - {name: shield-4, address: 127.0.2.4:6081}
    handoff: {address: 127.0.0.1:8090, clients: 127.0.0.1} # on loopback, every cache connects from there
    timeouts: {receive: 25s, connect: 1s}
    purge: {key: *tag}
  hot:
    <<: *cache
    members:
      - {name: hot-1, address: 127.0.3.1:6081}
    timeouts: {receive: 25s, connect: 1s}
    purge: {key: *tag}
  origin:
    <<: *cache
    members:
      - {name: origin-1, address: 127.0.4.1:8000}
      - {name: origin-2, address: 127.0.4.2:8000}
    balance: least_request
    timeouts: {receive: 10s, connect: 1s}
    busy: {clients: 127.*, requests: 100}

sites:
  edge: # every front holds the popular objects, so any will do
    hosts: www.example.com
    listeners: edge
    pool: front
    spread: true
    headers: {set: {X-Real-IP: "{client_ip}"}}
  inner: # each object has one shield
    hosts: www.example.com
    listeners: inner
    pool: shield
    routes:
      - {match: {cookie: sid}, spread: true}
      - {match: {methods: [POST, PUT, PATCH, DELETE]}, spread: true}
      - {match: {prefix: /live/}, pool: hot}
  back:
    hosts: www.example.com
    listeners: back
    pool: origin
