# On a ring the cap is raised to make up for the filler.
x-test: {types: [clusters]}
version: 1
listeners:
  edge: 127.0.0.1:8080
pools:
  main: {members: [127.0.0.11, {name: big, address: '[::1]:6081', weight: 2}], load_cap: 1.5}
  table: {members: [127.0.0.11, 127.0.0.12], balance: maglev, load_cap: 1.5}
sites:
  www:
    hosts: www.example.com
    pool: main
    routes:
      - {match: {prefix: /t}, pool: table}
