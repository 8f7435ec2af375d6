# Uncommon methods go first, and only GET and HEAD are retried after a reset.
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
      - {match: {methods: [PURGE, POST]}}
      - {match: {prefix: /a, methods: [GET, PUT]}}
