# A listener's limits and other settings.
x-test: {types: [listeners]}
version: 1
listeners:
  edge:
    address: 127.0.0.1:8080
    max_connections: 500
    timeouts: {headers: 5s, idle: 1m}
    trusted_hops: 1
    stat_prefix: front
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
