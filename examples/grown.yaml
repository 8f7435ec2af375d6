# simple.yaml with one more member, for `xds plan examples/grown.yaml -f examples/simple.yaml`.
version: 1

listeners:
  edge:
    address: 127.0.0.1:8080

pools:
  caches:
    members:
      - 127.0.0.11:6081
      - 127.0.0.12:6081
      - 127.0.0.14:6081
      - {name: big, address: 127.0.0.13:6081, weight: 2}
    checks:
      - {path: /health, interval: 1s}

sites:
  www:
    hosts: [www.example.com]
    pool: caches
