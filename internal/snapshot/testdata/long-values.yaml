# A pattern that is made from a long value carries its own limit. So does a user's small one that we enlarge.
x-test: {types: [routes]}
version: 1
listeners:
  edge: {address: 127.0.0.1:8080, normalize_paths: true}
pools:
  main:
    members: [127.0.0.11, 127.0.0.12]
sites:
  www:
    hosts: www.example.com
    pool: main
    routes:
      - {match: {path: '/*/*/*/*/*/*/*/*/*/*/??????????.mp4'}, respond: 201}
      - {match: {cookie_prefix: wordpress_logged_in_0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef}, respond: 202}
      - {match: {client: ['2001:db8:1::/48', '2001:db8:2:3::/64', '2001:db8:4:5:6::/81', 'fd00:1:2::/47']}, respond: 203}
      - {match: {prefix: /old/}, redirect: 'https://{host}/new{path}{query}'}
      - {match: {methods: GET}, key: ['match:/blobs/sha256:([0-9a-f]{36})']}
