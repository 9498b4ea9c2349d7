# "man cairn" lists the settings, and "cairn check /etc/cairn/cairn.yaml" validates them.
origin: http://127.0.0.1:3000
listen: :80
memory: 1GiB

# For HTTPS, with certificates from Let's Encrypt:
# tls-listen: :443
# acme: {hosts: [example.com], email: you@example.com}
# http3: true

# disk: /var/cache/cairn
# access-log: /var/log/cairn/access.log

# For a fleet:
# join: [cache1.internal, cache2.internal]
# secret-file: secret
