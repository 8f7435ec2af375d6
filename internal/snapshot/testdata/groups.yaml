# A group gets only its own listeners, and the pools that those use.
x-test: {types: [clusters, listeners], groups: [front, back, unnamed]}
version: 1
listeners:
  edge: {address: 127.0.0.1:8080, groups: front}
  shield: {address: 127.0.0.1:8081, groups: back}
pools:
  main: {members: [127.0.0.11, 127.0.0.12]}
  origin: {members: 127.0.0.21}
sites:
  www: {hosts: www.example.com, listeners: edge, pool: main}
  inner: {hosts: '*', listeners: shield, pool: origin}
