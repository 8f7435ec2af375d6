# All requests of one user go to one application server, whatever their path.
# Requests with no uid are spread; static files are keyed on their path.
version: 1

listeners:
  edge:
    address: 127.0.0.1:8080

pools:
  apps:
    members:
      - {name: app-1, address: 127.0.0.21:8000}
      - {name: app-2, address: 127.0.0.22:8000}
      - {name: app-3, address: 127.0.0.23:8000}
    checks:
      - {path: /health, interval: 2s}

sites:
  www:
    hosts: [www.example.com]
    pool: apps
    key: [query:uid]
    routes:
      - match: {prefix: /static/}
        key: [path]
