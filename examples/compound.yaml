# Three racks of caches as one pool. The key picks a rack, and the rack's own ring
# picks the cache, so a change in one rack rebuilds one small ring. A rack with no
# cache left hands its keys to the others, and gets them back.
version: 1

x-rack: &rack
  checks:
    - {path: /health, interval: 1s}

listeners:
  edge:
    address: 127.0.0.1:8080

pools:
  caches:
    pools: [rack-a, rack-b, {name: rack-c, weight: 1.5}]
  rack-a:
    <<: *rack
    members: [127.0.1.1:6081, 127.0.1.2:6081]
  rack-b:
    <<: *rack
    members: [127.0.2.1:6081, 127.0.2.2:6081]
  rack-c:
    <<: *rack
    members: [127.0.3.1:6081, 127.0.3.2:6081, 127.0.3.3:6081]

sites:
  www:
    hosts: [www.example.com]
    pool: caches
