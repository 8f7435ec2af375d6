# Each part of a key, and a route that spreads.
x-test: {types: [routes]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
    routes:
      - {match: {methods: GET}, key: [path, 'query:uid', 'cookie:sid', 'header:x-tenant', client_ip]}
      - {match: {methods: HEAD}, spread: true}
