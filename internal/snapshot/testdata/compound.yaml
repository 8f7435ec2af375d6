# A slot table picks the child, and a header sets the retry policy by method.
x-test: {types: [routes]}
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
    ignore_case: true
