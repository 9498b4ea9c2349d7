# Drupal, with the modules Purge and Varnish Purger, and a page cache maximum age.
rules:
  - cookies: {drop: ["*"]}           # pages vary on Cookie, so any other cookie would spoil hits
    query: {drop: [utm_*, fbclid, gclid, gbraid, wbraid, msclkid, mc_cid, mc_eid, _ga, _gl]}
    response-headers: {remove: [Cache-Tags, Purge-Cache-Tags]}

  - match:
      not: {path: ["/core/assets/*", "/core/misc/*", "/sites/*/files/*", "/themes/*"]}
    bypass:
      cookies: [SESS*, SSESS*, NO_CACHE]
      paths: [/admin, /user, /batch, /system/files, /update.php, /cron, /core/install.php]
