# Symfony, with framework.esi turned on. See docs/applications.md.
origin: http://app:80
preset: symfony
