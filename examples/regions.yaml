# Two regions, each with its own front caches, over one shared third tier. Start each
# region's Envoys with `xds bootstrap --group east` or `--group west`, and the origin's
# with `--group core`. An Envoy receives only the pools that its listeners use.
version: 1

listeners:
  east-edge: {address: 127.0.10.1:8080, groups: east}
  east-inner: {address: 127.0.10.1:8081, groups: east}
  west-edge: {address: 127.0.20.1:8080, groups: west}
  west-inner: {address: 127.0.20.1:8081, groups: west}
  back: {address: 127.0.30.1:8082, groups: core}

pools:
  east: # their backend is east-inner
    members: [127.0.11.1:6081, 127.0.11.2:6081]
  west: # their backend is west-inner
    members: [127.0.21.1:6081, 127.0.21.2:6081]
  shared: # their backend is back
    members: [127.0.31.1:6081, 127.0.31.2:6081, 127.0.31.3:6081]
  origin:
    members: [127.0.32.1:8000]

sites:
  east: {hosts: www.example.com, listeners: east-edge, pool: east}
  west: {hosts: www.example.com, listeners: west-edge, pool: west}
  shared: {hosts: www.example.com, listeners: [east-inner, west-inner], pool: shared}
  origin: {hosts: www.example.com, listeners: back, pool: origin}
