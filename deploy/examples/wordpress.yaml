# WordPress. See docs/applications.md.
routes:
  - origins: [http://app:80]
    default-ttl: 2m                  # WordPress gives its pages no lifetime
    query: {drop: [utm_*, fbclid]}
    cookies: {drop: ["*"]}           # so that analytics cookies do not spoil hits
    bypass:
      paths: [/wp-admin/, /wp-login.php, /wp-cron.php]
      query: [unapproved]            # shows a comment that awaits moderation to its author
      cookies:                       # every cookie that changes a page; add those of your plug-ins
        - wordpress_logged_in_*
        - wp-postpass_*              # opens password-protected posts
        - comment_author_*
