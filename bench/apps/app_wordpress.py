"""WordPress on MariaDB, with deploy/examples/wordpress.yaml."""
import getpass
import re

from browser import Browser, all_hit, all_show, none_shows

PACKAGES = ["wordpress", "wordpress-theme-twentytwentyone", "mariadb-server", "php-cli", "php-mysql"]
HOST, PASSWORD = "blog.example.com", "an example password"

CONFIG = """<?php
define('DB_HOST', '127.0.0.1:%d'); define('DB_NAME', 'blog'); define('DB_USER', 'root'); define('DB_PASSWORD', '');
define('WP_HOME', 'http://%s'); define('WP_SITEURL', WP_HOME); define('WP_DEFAULT_THEME', 'twentytwentyone');
define('DISABLE_WP_CRON', true); define('WP_HTTP_BLOCK_EXTERNAL', true);
$table_prefix = 'wp_';
require_once ABSPATH . 'wp-settings.php';
"""
OFFLINE = """<?php
add_filter('pre_http_request', fn() => new WP_Error('offline', 'No outgoing requests'));
add_filter('pre_wp_mail', '__return_true');
add_filter('comment_flood_filter', '__return_false', 99); // every visitor has the same address
"""
INSTALL = """<?php
define('WP_INSTALLING', true);
$_SERVER['HTTP_HOST'] = '%s';
require 'site/wp-load.php';
require 'site/wp-admin/includes/upgrade.php';
wp_install('Blog', 'ann', 'ann@example.com', false, '', '%s');
$wp_rewrite->set_permalink_structure('/%%postname%%/');
delete_option('rewrite_rules');
update_option('comments_notify', 0);
update_option('moderation_notify', 0);
$post = ['post_status' => 'publish', 'post_author' => 1];
wp_insert_post($post + ['post_title' => 'Open', 'post_content' => 'first-text', 'import_id' => 100]);
wp_insert_post($post + ['post_title' => 'Locked', 'post_content' => 'locked-text', 'post_password' => 'sesame']);
wp_insert_post(['post_title' => 'Hidden', 'post_content' => 'private-text', 'post_status' => 'private'] + $post);
"""


def install(rig):
    """Starts a database and a copy of WordPress, and returns the latter's port."""
    database, origin = rig.port(), rig.port()
    (rig.dir / "data/blog").mkdir(parents=True)
    rig.start("mariadb", "mariadbd", "--no-defaults", f"--user={getpass.getuser()}", f"--datadir={rig.dir}/data",
              f"--socket={rig.dir}/socket", "--bind-address=127.0.0.1", f"--port={database}", "--skip-grant-tables",
              "--skip-name-resolve", "--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0", port=database)
    rig.run("cp", "-rL", "/usr/share/wordpress", "site", check=False)  # links to optional packages dangle
    rig.write("site/wp-config.php", CONFIG % (database, HOST))
    rig.write("site/wp-content/mu-plugins/offline.php", OFFLINE)
    rig.run("php", rig.write("install.php", INSTALL % (HOST, PASSWORD)))
    rig.start("php", "php", "-d", "opcache.enable_cli=1", "-S", f"127.0.0.1:{origin}", "-t", "site", port=origin,
              env={"PHP_CLI_SERVER_WORKERS": "3"})
    return origin


def run(rig):
    rig.fleet(install(rig), example="wordpress.yaml")
    reader, author, guest, commenter = (Browser(rig.nodes, HOST, _ga=str(number)) for number in range(4))

    def check(claim, test, browser, url, text):
        pages = browser.everywhere(url)
        rig.check(claim, test(pages, text), pages)

    for url in "/", "/open/", "/locked/":
        reader.open(url)
        pages = guest.everywhere(url + "?utm_source=mail")
        rig.check(f"{url} is a hit for another anonymous visitor", all_hit(pages), pages)

    page = author.submit(author.open("/wp-login.php"), log="ann", pwd=PASSWORD)
    rig.check("logging in leads to the dashboard", all_show([page], "Dashboard"), page)
    rig.purge("--all")  # so that the author's pages would be the ones stored
    for what, url, text in ("the toolbar", "/open/", "Howdy"), ("a private post", "/hidden/", "private-text"):
        check(f"the author sees {what}", all_show, author, url, text)
        check("a reader does not", none_shows, reader, url, text)
        check("the author still does", all_show, author, url, text)

    # The block editor saves through the REST API.
    nonce = re.search(r'createNonceMiddleware\( "(\w+)"', author.open("/wp-admin/post.php?post=100&action=edit").text)[1]
    author.open("/wp-json/wp/v2/posts/100", "content=second-text", **{"X-WP-Nonce": nonce})
    check("the author sees an edit at once", all_show, author, "/open/", "second-text")
    rig.purge("--url", f"http://{HOST}/open/")
    check("a reader sees it after a purge", all_show, reader, "/open/", "second-text")

    consent = {"wp-comment-cookies-consent": "yes"}
    page = commenter.submit(commenter.open("/open/"), comment="held-text", author="Bob", email="bob@example.com", **consent)
    rig.check("a commenter sees the comment that awaits moderation", all_show([page], "held-text"), page)
    check("and again on returning", all_show, commenter, "/open/", "held-text")
    page = guest.submit(guest.open("/open/"), comment="cookieless-text", author="Cat", email="cat@example.com")
    rig.check("so does one who declines cookies", all_show([page], "cookieless-text"), page)
    for text in "held-text", "bob@example.com":
        check(f"a reader does not see {text}", none_shows, reader, "/open/", text)
    author.submit(author.open("/open/"), comment="approved-text")
    check("a reader sees an approved comment at once", all_show, reader, "/open/", "approved-text")

    page = guest.submit(guest.open("/locked/"), post_password="sesame")
    rig.check("the password opens a protected post", all_show([page], "locked-text"), page)
    rig.purge("--all")
    check("it stays open", all_show, guest, "/locked/", "locked-text")
    check("a reader is still asked for the password", all_show, reader, "/locked/", "post_password")

    author.open(re.search(r"/wp-login.php\?action=logout[^'\"]+", author.open("/").text)[0].replace("&amp;", "&").replace("&#038;", "&"))
    check("logging out removes the toolbar", none_shows, author, "/", "Howdy")
