# Each replica reads its own copy of this file. Nothing in it is about replicas.
version: 1

listeners:
  one: {address: 127.0.0.1:8080, groups: one}
  two: {address: 127.0.0.1:8081, groups: two}

pools:
  caches:
    members:
      - {name: cache-1, address: 127.0.1.1:6081}
      - {name: cache-2, address: 127.0.1.2:6081}
      - {name: cache-3, address: 127.0.1.3:6081}
      - {name: cache-4, address: 127.0.1.4:6081}
    checks:
      - {path: /health, interval: 500ms, timeout: 2s, fall: 2, rise: 2}
    recovery: {path: /health, interval: 500ms, after: 2}
    purge: true

sites:
  www:
    hosts: www.example.com
    pool: caches
