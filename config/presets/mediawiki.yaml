# MediaWiki, with $wgUseCdn and $wgCdnServers set.
rules:
  - cookies: {drop: ["*"]}           # pages vary on Cookie, so any other cookie would spoil hits

  # These begin with $wgCookiePrefix, which differs from wiki to wiki.
  - match: {cookie: {"*_session": "*"}}
    pass: true
  - match: {cookie: {"*Session": "*"}}
    pass: true
  - match: {cookie: {"*Token": "*"}}
    pass: true
  - match: {cookie: {"*UserID": "*"}}
    pass: true

  # For some seconds after an edit, so that its author sees it.
  - bypass: {cookies: [UseCDNCache, cpPosIndex]}
