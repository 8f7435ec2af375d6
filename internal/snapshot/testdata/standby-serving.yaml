# Standbys serve while the pool is down.
x-test: {types: [endpoints], down: [127.0.0.11:80, 127.0.0.12:80]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
    standby: 127.0.0.21
sites:
  www:
    hosts: www.example.com
    pool: main
