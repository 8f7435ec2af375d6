# The balances that use no key. Only the route to the session pool adds a header.
x-test: {types: [clusters, routes]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main: {members: 127.0.0.11, balance: round_robin}
  least_request: {members: 127.0.0.11, balance: least_request}
  random: {members: 127.0.0.11, balance: random}
  session: {members: 127.0.0.11, balance: session}
sites:
  www:
    hosts: www.example.com
    pool: main
    routes:
      - {match: {prefix: /least_request, methods: GET}, pool: least_request}
      - {match: {prefix: /random, methods: GET}, pool: random}
      - {match: {prefix: /session, methods: GET}, pool: session}
