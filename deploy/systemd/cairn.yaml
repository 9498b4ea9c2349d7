origin: http://127.0.0.1:3000
listen: :80
memory: 1GiB

# access-log: /var/log/cairn/access.log

# For a fleet:
# join: [cache1.internal, cache2.internal]
# secret-file: secret
