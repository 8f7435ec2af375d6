# Each condition of a match.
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
      - {match: {methods: GET, prefix: '/a?b='}}
      - {match: {methods: GET, path: '/*.mp4'}}
      - {match: {methods: GET, regex: '/[0-9]+'}}
      - {match: {methods: GET, headers: {x-is: one, x-there: true, x-absent: false}}}
      - {match: {methods: GET, cookie: sid, client: 127.0.1.0/24}}
