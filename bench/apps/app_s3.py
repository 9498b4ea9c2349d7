"""boto3 before an origin that checks Signature Version 4."""
import hashlib
import hmac
import http.server
import os
import re
import urllib.parse

from browser import all_hit

PACKAGES = ["python3-boto3"]
KEY, SECRET = "example", "example-secret"


def signed(request):
    """Reports whether the method, target and signed fields are the ones that the client signed."""
    path, _, query = request.path.partition("?")
    parameters = dict(urllib.parse.parse_qsl(query, keep_blank_values=True))
    if "X-Amz-Signature" in parameters:
        signature, payload = parameters.pop("X-Amz-Signature"), "UNSIGNED-PAYLOAD"
        credential, names, date = (parameters["X-Amz-" + name] for name in ("Credential", "SignedHeaders", "Date"))
    elif "Authorization" in request.headers:
        credential, names, signature = re.findall(r"=([^, ]+)", request.headers["Authorization"])
        date, payload = request.headers["X-Amz-Date"], request.headers["X-Amz-Content-SHA256"]
    else:
        return False
    canonical = "\n".join([
        request.command, path, urllib.parse.urlencode(sorted(parameters.items()), quote_via=urllib.parse.quote),
        *(f"{name}:{request.headers.get(name, '')}" for name in names.split(";")), "", names, payload])
    scope = credential.removeprefix(KEY + "/")
    text = f"AWS4-HMAC-SHA256\n{date}\n{scope}\n{hashlib.sha256(canonical.encode()).hexdigest()}"
    key = f"AWS4{SECRET}".encode()
    for part in *scope.split("/"), text:
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex() == signature


class Bucket(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD" and status != 304:
            try:
                self.wfile.write(body)
            except ConnectionError:  # Cairn hangs up on a large object, and asks for ranges
                self.close_connection = True

    def do_PUT(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if not signed(self):
            return self.answer(403)
        self.server.objects[self.path] = body, {
            "ETag": f'"{hashlib.md5(body).hexdigest()}"', "Last-Modified": "Wed, 01 Jan 2020 00:00:00 GMT",
            "Accept-Ranges": "bytes"} | {name: value for name, value in self.headers.items() if name == "Cache-Control"}
        self.answer(200)

    def do_GET(self):
        if not signed(self):
            return self.answer(403)
        body, headers = self.server.objects.get(self.path.partition("?")[0], (None, None))
        if body is None:
            return self.answer(404)
        if self.headers.get("If-Match", headers["ETag"]) != headers["ETag"]:
            return self.answer(412)
        if self.headers["If-None-Match"] == headers["ETag"]:
            return self.answer(304, body, headers)
        if "Range" not in self.headers or self.headers.get("If-Range", headers["ETag"]) != headers["ETag"]:
            return self.answer(200, body, headers)
        first, last = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers["Range"]).groups()
        first, last = int(first), min(int(last or len(body)), len(body) - 1)
        self.answer(206, body[first:last + 1], headers | {"Content-Range": f"bytes {first}-{last}/{len(body)}"})

    do_HEAD = do_GET


def run(rig):
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    import boto3
    from botocore.config import Config
    from botocore.exceptions import ClientError

    origin = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Bucket)
    origin.objects = {}
    origin.handle_error = lambda *_: None  # connections that the nodes reset as they are killed
    rig.fleet(rig.serve(origin), "--origin-host", "client")

    def client(secret=SECRET):
        """Returns a client with a new connection, and so the next node. It hides no failure by a retry."""
        config = Config(signature_version="s3v4", s3={"addressing_style": "path"}, retries={"max_attempts": 0})
        return boto3.client("s3", endpoint_url=f"http://{rig.address}", region_name="us-east-1", config=config,
                            aws_access_key_id=KEY, aws_secret_access_key=secret)

    def expect(claim, wanted, call, secret=SECRET):
        """Checks what call returns, or the status of its error, at each node."""
        got = []
        for _ in rig.nodes:
            try:
                got.append(call(client(secret)))
            except ClientError as error:
                got.append(error.response["ResponseMetadata"]["HTTPStatusCode"])
        rig.check(claim, got == [wanted] * 3, [repr(each)[:40] for each in got])

    def download(s3):
        s3.download_file("bucket", name, str(rig.dir / "download"))
        return (rig.dir / "download").read_bytes()

    for sharing, extra in ("private", {}), ("public", {"CacheControl": "public, max-age=600"}):
        for size, length in ("small", 50_000), ("large", 20 << 20):  # boto3 downloads the large one in parts
            name, body = f"{sharing} {size}", os.urandom(length)
            where = {"Bucket": "bucket", "Key": name}
            client().put_object(**where, Body=body, **extra)
            etag = f'"{hashlib.md5(body).hexdigest()}"'
            expect(f"{name}: HEAD", length, lambda s3: s3.head_object(**where)["ContentLength"])
            expect(f"{name}: a range", body[9:100], lambda s3: s3.get_object(**where, Range="bytes=9-99")["Body"].read())
            expect(f"{name}: If-None-Match", 304, lambda s3: s3.get_object(**where, IfNoneMatch=etag))
            expect(f"{name}: If-Match", 412, lambda s3: s3.get_object(**where, IfMatch='"other"'))
            expect(f"{name}: GET", body, lambda s3: s3.get_object(**where)["Body"].read())
            expect(f"{name}: download_file", body, download)

            link = client().generate_presigned_url("get_object", where).removeprefix(f"http://{rig.address}")
            pages = rig.everywhere(link, Range="bytes=9-99") + rig.everywhere(link)
            rig.check(f"{name}: a presigned URL", [page.body for page in pages] == [body[9:100]] * 3 + [body] * 3, pages)
            if sharing == "public":
                pages = rig.everywhere(link)
                rig.check(f"{name}: the presigned URL is a hit", all_hit(pages), pages)
            else:
                expect(f"{name}: a wrong key is refused", 403, lambda s3: s3.get_object(**where), secret="wrong")
                pages = rig.everywhere(link.partition("?")[0])
                rig.check(f"{name}: no key is refused", all(page.status == 403 for page in pages), pages)

            body = os.urandom(length)
            client().put_object(**where, Body=body, **extra)
            expect(f"{name}: download_file after a new PUT", body, download)
