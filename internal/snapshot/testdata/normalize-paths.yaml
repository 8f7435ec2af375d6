# The listener normalises paths, and the routes match any spelling.
x-test: {types: [listeners, routes]}
version: 1
listeners:
  edge:
    address: 127.0.0.1:8080
    normalize_paths: true
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
    routes:
      - {match: {prefix: '/a:b/', methods: GET}}
