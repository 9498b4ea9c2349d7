"""What the applications share: processes, three nodes behind a balancer, nginx and checks."""
import contextlib
import getpass
import itertools
import json
import os
import secrets
import select
import signal
import socket
import socketserver
import subprocess
import threading
import time
from pathlib import Path

from browser import request

REPOSITORY = Path(__file__).resolve().parents[2]
EXAMPLES = REPOSITORY / "deploy/examples"


def wait_for(what, condition, seconds=30):
    """Polls until condition is true. A refused connection or a missing file counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if condition():
                return
        time.sleep(0.05)
    raise TimeoutError(f"waited {seconds} s for {what}")


def backdate(directory):
    """Makes files a month old, so that a cache would guess a long lifetime for them."""
    then = time.time() - 30 * 86400
    for path in directory.rglob("*"):
        os.utime(path, (then, then))


def stop(process):
    """Kills a process that Rig.start returned, and its children."""
    if process.returncode is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Relay(socketserver.BaseRequestHandler):
    """A TCP balancer. It gives each connection to the next node."""

    def handle(self):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", next(self.server.turns))) as node:
            other = {self.request: node, node: self.request}
            while True:
                for source in select.select(list(other), [], [])[0]:
                    data = source.recv(1 << 16)
                    if not data:
                        return
                    other[source].sendall(data)


class Rig(contextlib.ExitStack):
    """One application's directory and servers. Leaving the with block ends the servers."""

    def __init__(self, cairn, directory):
        super().__init__()
        self.cairn, self.dir = cairn, directory
        self.failed = False
        self.nodes, self.admins = [], []  # ports, set by fleet
        self.address = None  # the balancer's host and port, set by fleet
        self.ports = set()
        directory.mkdir()

    def check(self, claim, holds, evidence=""):
        print("  ok  " if holds else "  FAIL", claim if holds else f"{claim}: {str(evidence)[:600]}", flush=True)
        self.failed |= not holds

    def port(self):
        """Returns a free port below the range that outgoing connections draw from."""
        while True:
            port = 20000 + secrets.randbelow(12000)
            with socket.socket() as probe, contextlib.suppress(OSError):
                probe.bind(("127.0.0.1", port))
                if port not in self.ports:
                    self.ports.add(port)
                    return port

    def write(self, name, content):
        path = self.dir / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def run(self, *command, cwd=".", env=None, check=True):
        """Runs a command to its end. Unless check is false, a failure raises an error."""
        done = subprocess.run([str(word) for word in command], cwd=self.dir / cwd, env=os.environ | (env or {}),
                              stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
        if check and done.returncode:
            raise RuntimeError(f"{' '.join(done.args)}\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return done

    def start(self, name, *command, port=None, env=None):
        """Starts a server that logs to name.log, and waits until it listens at port."""
        with open(self.dir / f"{name}.log", "ab") as log:
            process = subprocess.Popen([str(word) for word in command], cwd=self.dir, env=os.environ | (env or {}),
                                       stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True)
        self.callback(stop, process)
        if port:
            wait_for(name, lambda: socket.create_connection(("127.0.0.1", port)).close() is None)
        return process

    def serve(self, server):
        """Runs a socketserver in this process, and returns its port."""
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.callback(server.server_close)
        self.callback(server.shutdown)
        return server.server_address[1]

    def nginx(self, locations=""):
        """Serves the directory www with nginx's defaults, and returns the port."""
        port = self.port()
        temporary = "".join(f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        settings = self.write("nginx.conf", f"""
            daemon off; pid nginx.pid; user {getpass.getuser()} root; events {{}}
            http {{
                include /etc/nginx/mime.types; default_type application/octet-stream;
                access_log origin.log; client_max_body_size 0; {temporary}
                server {{ listen 127.0.0.1:{port}; root {self.dir}/www; {locations} }}
            }}""")
        self.start("nginx", "nginx", "-p", self.dir, "-e", "stderr", "-c", settings, port=port)
        return port

    def fleet(self, origin, *flags, example=None):
        """Starts three nodes and a balancer before the origin's port.

        example names a file in deploy/examples, of which only the origin's address is changed.
        """
        url = f"http://127.0.0.1:{origin}"
        source = ["--origin", url]
        if example:
            source = ["--config", self.write(example, (EXAMPLES / example).read_text().replace("http://app:80", url))]
        secret, gossip = secrets.token_hex(32), {name: f"127.0.0.1:{self.port()}" for name in "abc"}
        for name in gossip:
            self.nodes.append(self.port())
            self.admins.append(self.port())
            self.start(f"cairn-{name}", self.cairn, "serve", *source, *flags, "--name", name, "--access-log", "-",
                       "--listen", f"127.0.0.1:{self.nodes[-1]}", "--admin", f"127.0.0.1:{self.admins[-1]}",
                       "--gossip", gossip[name], "--join", ",".join(gossip.values()), "--advertise", "127.0.0.1",
                       "--peer", f"127.0.0.1:{self.port()}", env={"CAIRN_SECRET": secret}, port=self.nodes[-1])
        for admin in self.admins:
            wait_for("three members", lambda: len(json.loads(request(admin, "/v1/members").body)) == 3)
            wait_for("a ready node", lambda: request(admin, "/readyz").status == 200)
        balancer = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)
        balancer.turns = itertools.cycle(self.nodes)
        self.address = f"127.0.0.1:{self.serve(balancer)}"

    def everywhere(self, target, **headers):
        """Returns each node's answer to a GET that is sent as if through the balancer."""
        return [request(node, target, headers={"Host": self.address} | headers) for node in self.nodes]

    def purge(self, *what):
        self.run(self.cairn, "purge", "--admin", f"127.0.0.1:{self.admins[0]}", *what)
