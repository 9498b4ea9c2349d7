# Shopware 6, with its reverse proxy cache and xkey turned on.
rules:
  - esi: true
    query: {drop: [utm_*, fbclid, gclid, gbraid, wbraid, msclkid, mc_cid, mc_eid, _ga, _gl]}
    key:
      headers: [sw-cache-hash]
      cookies: [sw-cache-hash, sw-currency, sw-states]
    response-headers: {remove: [xkey, sw-invalidation-states]}

  # A page names the states of a visitor for which it must not be cached.
  - match: {cookie: {sw-states: "*logged-in*"}}
    no-store-if: {sw-invalidation-states: "*logged-in*"}
  - match: {cookie: {sw-states: "*cart-filled*"}}
    no-store-if: {sw-invalidation-states: "*cart-filled*"}

  # Browsers must not keep pages, since a purge cannot reach those.
  - match:
      not: {path: ["/theme/*", "/media/*", "/thumbnail/*", "/bundles/*", "/store-api/*"]}
    response-headers:
      set: {Cache-Control: "no-store, no-cache, must-revalidate, max-age=0"}

  - bypass: {paths: [/checkout, /account, /admin, /api]}
