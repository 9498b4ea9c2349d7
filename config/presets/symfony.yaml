# Symfony, with or without FOSHttpCache. It marks what is personal as private, so cookies are left alone.
rules:
  - esi: true
    heuristic: false
    ttl-header: X-Reverse-Proxy-TTL
    # FOSHttpCache's user contexts need a preliminary request, which Cairn does not make.
    no-store-if: {Vary: ["*X-User-Context-Hash*", "*x-user-context-hash*"]}
    request-headers: {remove: [X-User-Context-Hash]}
    response-headers: {remove: [X-Cache-Tags, xkey, X-Reverse-Proxy-TTL]}

  - match: {header: {Accept: "application/vnd.fos.user-context-hash*"}}
    respond: {status: 400}

  # Only includes may ask for fragments.
  - match: {path: "*/_fragment", fragment: false}
    respond: {status: 403}
