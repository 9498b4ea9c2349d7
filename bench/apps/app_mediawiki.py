"""MediaWiki on SQLite, with deploy/examples/mediawiki.yaml and mediawiki.php."""
import time

from browser import Browser, all_hit, all_show, none_shows
from rig import EXAMPLES, wait_for

PACKAGES = ["mediawiki", "php-cli", "php-sqlite3", "php-curl", "php-intl"]
HOST, PASSWORD, USER = "wiki.example.com", "an example password", "Annabel"
CODE = "/usr/share/mediawiki"
PAGE = "/index.php/Main_Page"


def install(rig, origin):
    settings = rig.dir / "LocalSettings.php"
    nowhere = f"http://127.0.0.1:{rig.port()}"  # a proxy that is not there stops outgoing requests
    env = {"MW_CONFIG_FILE": str(settings), "http_proxy": nowhere, "https_proxy": nowhere}
    rig.run("php", f"{CODE}/maintenance/install.php", "--dbtype=sqlite", f"--dbpath={rig.dir}/data", f"--confpath={rig.dir}",
            f"--server=http://{HOST}", "--scriptpath=", "--skins=Vector", f"--pass={PASSWORD}", "Wiki", USER, env=env)
    example = (EXAMPLES / "mediawiki.php").read_text().replace("127.0.0.1:8080", f"127.0.0.1:{rig.nodes[0]}")
    settings.write_text(settings.read_text() + f"""
        $wgHTTPProxy = '{nowhere}'; $wgPingback = $wgEnableEmail = $wgUseInstantCommons = false;
        $wgCacheDirectory = '{rig.dir}/cache'; $wgUploadDirectory = '{rig.dir}/images';
        $wgArticlePath = '/index.php/$1';
        require '{rig.write("mediawiki.php", example)}';""")
    rig.start("php", "php", "-d", "opcache.enable_cli=1", "-S", f"127.0.0.1:{origin}", "-t", CODE, port=origin,
              env=env | {"PHP_CLI_SERVER_WORKERS": "3"})


def run(rig):
    origin = rig.port()
    rig.fleet(origin, example="mediawiki.yaml")
    install(rig, origin)
    reader, author, guest = (Browser(rig.nodes, HOST, _ga=str(number)) for number in range(3))

    def check(claim, test, browser, text):
        pages = browser.everywhere(PAGE)
        rig.check(claim, test(pages, text), pages)

    def edit(who, browser, text):
        reader.open(PAGE)
        pages = reader.everywhere(PAGE)
        rig.check("the page is a hit before the edit", all_hit(pages), pages)
        time.sleep(1)  # the wiki's only validator is a time in seconds
        page = browser.submit(browser.open("/index.php?title=Main_Page&action=edit"), wpTextbox1=text, wpSave="Save")
        rig.check(f"{who} sees an edit at once", page.target == PAGE and all_show([page], text), page)
        check("so does a reader", all_show, reader, text)

    reader.open(PAGE)
    pages = guest.everywhere(PAGE)
    rig.check("a page is a hit for another anonymous visitor", all_hit(pages), pages)

    author.submit(author.open("/index.php?title=Special:UserLogin"), wpName=USER, wpPassword=PASSWORD, wploginattempt="Log in")
    rig.purge("--all")  # so that the author's page would be the one stored
    check("the author is logged in", all_show, author, USER)
    check("a reader is not", none_shows, reader, USER)
    check("the author still is", all_show, author, USER)

    edit("the author", author, "second-text")
    edit("an anonymous editor", guest, "third-text")

    # No POST redirects to the history, so only the wiki's own PURGE can end the stored copy.
    history = "/index.php?title=Main_Page&action=history"
    reader.open(history)
    pages = reader.everywhere(history)
    rig.check("the history is a hit", all_hit(pages), pages)
    time.sleep(1)
    author.submit(author.open("/index.php?title=Main_Page&action=edit"), wpTextbox1="fourth-text", wpSummary="a-summary", wpSave="Save")
    wait_for("the wiki's purge", lambda: all_show(reader.everywhere(history), "a-summary"), seconds=5)
    rig.check("the wiki's PURGE reaches every node", True)
