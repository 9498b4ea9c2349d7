# Live HLS from a web server. See docs/applications.md.
origin: http://app:80
preset: hls
