# MediaWiki, with mediawiki.php in its LocalSettings.php. See docs/applications.md.
origin: http://app:80
preset: mediawiki
purge-from: [127.0.0.1]              # the wiki's address
