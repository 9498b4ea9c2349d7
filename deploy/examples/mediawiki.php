<?php
// For the end of LocalSettings.php. See docs/applications.md.
$wgUseCdn = true;                       // gives anonymous pages a lifetime, and purges them after an edit
$wgCdnServers = [ '127.0.0.1:8080' ];   // any one node; a purge reaches the whole fleet
$wgCdnServersNoPurge = [ '127.0.0.1' ]; // every node's address, so that X-Forwarded-For is believed
$wgCookiePrefix = 'wiki';               // as in mediawiki.yaml
