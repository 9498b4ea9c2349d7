# WordPress, with or without the plug-in Proxy Cache Purge.
rules:
  - default-ttl: 2m                  # WordPress gives its pages no lifetime
    status-ttl: {404: 10s}
    query: {drop: [utm_*, fbclid, gclid, gbraid, wbraid, msclkid, mc_cid, mc_eid, _ga, _gl]}
    cookies: {drop: ["*"]}           # so that analytics cookies do not spoil hits
    response-headers: {remove: [X-Cache-Tags]}

  # Every cookie that changes a page. A plug-in with others needs a rule like this of its own.
  - match:
      not: {path: ["/wp-content/*", "/wp-includes/*"]}
    bypass:
      cookies:
        - wordpress_logged_in_*
        - wp-postpass_*              # opens password-protected posts
        - comment_author_*
        - woocommerce_items_in_cart
        - woocommerce_cart_hash
        - wp_woocommerce_session_*
      query:
        - unapproved                 # shows a comment that awaits moderation to its author
        - preview
        - add-to-cart
        - wc-ajax

  - match: {path: ["*/wp-admin", "*/wp-admin/*", "*/wp-login.php", "*/wp-cron.php", "*/xmlrpc.php", "/wp-content/*.php"]}
    pass: true
