"""An HTTP client that connects only to loopback, whatever host a URL names."""
import html.parser
import http.client
import itertools
import urllib.parse


class Page:
    def __init__(self, target, response):
        self.target, self.status, self.headers, self.body = target, response.status, response.headers, response.read()
        self.text = self.body.decode(errors="replace")
        self.hit = "; hit" in self.headers.get("Cache-Status", "")

    def __repr__(self):
        return f"<{self.target} {self.status} {self.headers['Cache-Status']}>"


def request(port, target, method="GET", headers=None, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, target, body, headers or {})
        return Page(target, connection.getresponse())
    finally:
        connection.close()


class Form(html.parser.HTMLParser):
    """The action and the hidden fields of the form that has a field of a given name."""

    def __init__(self, page, field):
        super().__init__()
        self.forms = []
        self.feed(page.text)
        for self.action, inputs in self.forms:
            if any(each.get("name") == field for each in inputs):
                self.fields = {each["name"]: each.get("value") or "" for each in inputs
                               if each.get("type") == "hidden" and "name" in each}
                return
        raise LookupError(f"{page} has no form with {field}")

    def handle_starttag(self, tag, attributes):
        if tag == "form":
            self.forms.append((dict(attributes).get("action", ""), []))
        elif tag in ("input", "textarea") and self.forms:
            self.forms[-1][1].append(dict(attributes))


class Browser:
    """One visitor of a site. It keeps cookies, follows redirects, and asks each node in turn."""

    def __init__(self, nodes, host, **cookies):
        self.nodes, self.turns, self.host, self.cookies = nodes, itertools.cycle(nodes), host, cookies

    def open(self, url, body=None, **headers):
        for _ in range(10):
            parts = urllib.parse.urlsplit(url)
            if parts.netloc not in ("", self.host):
                raise ValueError(f"sent away from {self.host} to {url}")
            sent = {"Host": self.host, "Accept": "text/html"} | headers
            if self.cookies:
                sent["Cookie"] = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
            if body is not None:
                sent["Content-Type"] = "application/x-www-form-urlencoded"
            target = parts._replace(scheme="", netloc="", fragment="").geturl()
            page = request(next(self.turns), target, "GET" if body is None else "POST", sent, body)
            self.keep_cookies(page)
            if page.status not in (301, 302, 303):
                return page
            url, body = urllib.parse.urljoin(url, page.headers["Location"]), None
        raise RuntimeError(f"a redirect loop at {url}")

    def keep_cookies(self, page):
        for line in page.headers.get_all("Set-Cookie", []):
            name, _, value = line.split(";")[0].partition("=")
            if "max-age=0" in line.lower():
                self.cookies.pop(name, None)
            else:
                self.cookies[name] = value

    def everywhere(self, url):
        return [self.open(url) for _ in self.nodes]

    def submit(self, page, **fields):
        """Fills in and posts the form that has the first of the fields."""
        form = Form(page, next(iter(fields)))
        return self.open(urllib.parse.urljoin(page.target, form.action), urllib.parse.urlencode(form.fields | fields),
                         Referer=f"http://{self.host}{page.target}")


def all_show(pages, text):
    return all(page.status == 200 and text in page.text for page in pages)


def none_shows(pages, text):
    return all(page.status < 500 and text not in page.text for page in pages)


def all_hit(pages):
    return all(page.status == 200 and page.hit for page in pages)
