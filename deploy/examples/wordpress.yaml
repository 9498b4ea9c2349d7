# WordPress. See docs/applications.md.
origin: http://app:80
preset: wordpress
