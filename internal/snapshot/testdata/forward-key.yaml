# The script lower-cases the path, and sends the URL as keyed.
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
      - {match: {prefix: /a, methods: GET}, ignore_case: true, forward: key}
      - {match: {prefix: /b, methods: GET}, key: [path, 'query:v'], forward: key}
