# Maglev in place of the ring: a more even spread and a smaller table, but each
# change also moves a few keys between the other members. See docs/reference/placement.md.
version: 1

listeners:
  edge:
    address: 127.0.0.1:8080

pools:
  caches:
    balance: maglev
    members:
      - 127.0.0.11:6081
      - 127.0.0.12:6081
      - 127.0.0.13:6081
    checks:
      - {path: /health, interval: 1s}

sites:
  www:
    hosts: [www.example.com]
    pool: caches
