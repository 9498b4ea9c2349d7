"""git over smart HTTP (git-http-backend) and dumb HTTP (plain files)."""
import os

from browser import all_hit
from rig import backdate

PACKAGES = ["git", "nginx-light", "fcgiwrap"]


def run(rig):
    def git(*words):
        identity = ["-c", "user.name=Ann", "-c", "user.email=ann@example.com"]
        return rig.run("git", *identity, *words, env={"GIT_CONFIG_NOSYSTEM": "1"}).stdout.strip()

    def commit(size):
        rig.write("work/data", os.urandom(size))
        git("-C", "work", "add", ".")
        git("-C", "work", "commit", "-m", "Change the data")
        return git("-C", "work", "rev-parse", "HEAD")

    def publish(size):
        head = commit(size)
        git("-C", "work", "push", f"http://{rig.address}/smart/repo.git", "main")
        git("-C", "www/repo.git", "update-server-info")
        return head

    def all_at(claim, head, clones):
        heads = [git("-C", clone, "rev-parse", "HEAD") for clone in clones]
        rig.check(claim, set(heads) == {head}, heads)

    git("init", "-b", "main", "work")
    git("init", "-b", "main", "--bare", "www/repo.git")
    git("-C", "www/repo.git", "config", "http.receivepack", "true")
    backend = rig.port()
    rig.start("fcgiwrap", "fcgiwrap", "-s", f"tcp:127.0.0.1:{backend}", port=backend)
    rig.fleet(rig.nginx(f"""location ~ ^/smart(/.*) {{
        include /etc/nginx/fastcgi_params; fastcgi_pass 127.0.0.1:{backend};
        fastcgi_param SCRIPT_FILENAME /usr/lib/git-core/git-http-backend; fastcgi_param PATH_INFO $1;
        fastcgi_param GIT_PROJECT_ROOT {rig.dir}/www; fastcgi_param GIT_HTTP_EXPORT_ALL 1;
    }}"""))

    head = publish(6 << 20)  # sent in chunks, and large enough for segments
    git("-C", "www/repo.git", "gc")
    backdate(rig.dir / "www")
    clones = {}
    for protocol, path in ("smart", "smart/repo.git"), ("dumb", "repo.git"):
        clones[protocol] = [f"{protocol}-{node}" for node in rig.nodes]
        for node, clone in zip(rig.nodes, clones[protocol]):
            git("clone", f"http://127.0.0.1:{node}/{path}", clone)
            git("-C", clone, "fsck")
        all_at(f"{protocol}: a clone has what was pushed", head, clones[protocol])
    pack = next(rig.dir.glob("www/repo.git/objects/pack/*.pack"))
    pages = rig.everywhere(f"/repo.git/objects/pack/{pack.name}")
    rig.check("dumb: the pack is a hit", all_hit(pages), pages)

    for change in "a push", "a push and a repack":
        head = publish(1000)
        if "repack" in change:
            git("-C", "www/repo.git", "gc")
        for protocol in clones:
            for clone in clones[protocol]:
                git("-C", clone, "pull", "--ff-only")
            all_at(f"{protocol}: a pull sees {change}", head, clones[protocol])
