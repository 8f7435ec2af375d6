# With no child left and no failing open, the route answers 503.
x-test: {types: [routes], down: [127.0.0.11:80, 127.0.0.12:80]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main: {pools: [east, west], fail_open: false}
  east: {members: 127.0.0.11}
  west: {members: 127.0.0.12}
sites:
  www:
    hosts: www.example.com
    pool: main
