# Rules that always apply go on the route. The others need the script.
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
      - match: {prefix: /plain, methods: GET}
        headers: {set: {x-scheme: '{protocol}'}, add: {x-rate: 100%}, remove: cookie}
      - match: {prefix: /script, methods: GET}
        headers:
          - {match: {regex: '.*[.]js'}, set: {host: static.example.com}, last: true}
          - {add: {x-client: '{client_ip}'}}
