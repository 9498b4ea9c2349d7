# Magento 2, with Varnish chosen as its full page cache.
rules:
  - query: {drop: [utm_*, fbclid, gclid, gbraid, wbraid, msclkid, mc_cid, mc_eid, _ga, _gl]}
    key: {cookies: [X-Magento-Vary]}
    response-headers: {remove: [X-Magento-Tags, X-Magento-Debug, X-Pool]}

  # Pages have includes, but do not say so. Browsers must not keep them, since a purge cannot reach those.
  - match:
      not: {path: ["/static/*", "/media/*", "/pub/static/*", "/pub/media/*"]}
    esi: always
    response-headers:
      set: {Cache-Control: "no-store, no-cache, must-revalidate, max-age=0"}
      remove: [Expires, Pragma]

  - match: {path: "*/graphql*"}
    key: {headers: [Store, Content-Currency], confirmed: [X-Magento-Cache-Id]}
  - match:
      path: "*/graphql*"
      header: {Authorization: "*"}
      not: {header: {X-Magento-Cache-Id: "*"}}
    pass: true

  - match: {path: ["*/checkout", "*/checkout/*", "*/customer/*", "*/health_check.php"]}
    pass: true
