# A child with no member up leaves the slot table.
x-test: {types: [routes], down: [127.0.0.12:80]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main: {pools: [east, {name: west, weight: 2}]}
  east: {members: 127.0.0.11}
  west: {members: 127.0.0.12}
sites:
  www:
    hosts: www.example.com
    pool: main
