# yaml-language-server: $schema=/usr/share/ringkeeper/pools.schema.json
#
# List your members, check the file with `xds check`, and start the server with
# `systemctl enable --now ringkeeper`. From then on, each save is applied.
# The manual is in /usr/share/doc/ringkeeper.
version: 1

listeners:
  edge:
    address: 127.0.0.1:8080

pools:
  caches:
    members:
      - 127.0.0.1:6081
    checks:
      - {path: /, interval: 2s, expect: any}

sites:
  all:
    hosts: "*"
    pool: caches
