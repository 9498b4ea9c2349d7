# MediaWiki, with mediawiki.php in its LocalSettings.php. See docs/applications.md.
purge-from: [127.0.0.1]              # the wiki's address

routes:
  - origins: [http://app:80]
    cookies: {drop: ["*"]}           # pages vary on Cookie, so any other cookie would spoil hits
    bypass:
      cookies: [wiki_session, wikiUserID, wikiToken, UseCDNCache, cpPosIndex]
