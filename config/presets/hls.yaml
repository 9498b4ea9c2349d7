# Live HLS and DASH, from an origin that only serves files.
rules:
  - match: {path: ["*.m3u8", "*.mpd", "*.ts", "*.m4s", "*.mp4", "*.aac", "*.vtt"]}
    ignore-client-cache-control: true  # players ask every playlist anew
    status-ttl: {404: 0s}              # a segment that is not there yet soon will be
    # An encoder that restarts may use the same names again. If yours never does, give segments longer.
    default-ttl: 1s

  # Playlists are shared for less than half the shortest usual segment.
  - match: {path: ["*.m3u8", "*.mpd"]}
    default-ttl: 500ms
