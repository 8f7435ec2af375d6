# Both kinds of range setting.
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
      - {match: {prefix: /part, methods: GET}, range: {part_size: 8MiB}}
      - {match: {prefix: /full, methods: GET}, range: {full: true}}
