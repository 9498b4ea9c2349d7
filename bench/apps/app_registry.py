"""skopeo before docker-registry, open to all and then behind a password."""
import gzip
import hashlib
import io
import json
import os
import tarfile

from browser import all_hit
from rig import stop

PACKAGES = ["docker-registry", "skopeo"]
PASSWORDS = "ann:$2b$04$OQvMHLwVHVgmO8K2hp.rF.evP71B8FRe386JFoYa/yhPM68a9KnhK\n"  # bcrypt of "secret"
OCI = "application/vnd.oci.image."


def digest(content):
    return "sha256:" + hashlib.sha256(content).hexdigest()


def make_image(rig, name):
    """Writes an image of one layer in skopeo's dir format. Returns its manifest and the layer's digest."""
    def blob(kind, content):
        rig.write(f"{name}/{digest(content).removeprefix('sha256:')}", content)
        return {"mediaType": OCI + kind, "digest": digest(content), "size": len(content)}

    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.add(rig.write("data", os.urandom(9 << 20)), "data")
    layer = blob("layer.v1.tar+gzip", gzip.compress(archive.getvalue(), 1))
    config = {"architecture": "amd64", "os": "linux", "rootfs": {"type": "layers", "diff_ids": [digest(archive.getvalue())]}}
    manifest = json.dumps({"schemaVersion": 2, "mediaType": OCI + "manifest.v1+json", "layers": [layer],
                           "config": blob("config.v1+json", json.dumps(config).encode())})
    rig.write(f"{name}/manifest.json", manifest)
    rig.write(f"{name}/version", "Directory Transport Version: 1.1\n")
    return manifest, layer["digest"]


def run(rig):
    def registry(**settings):
        settings |= {"version": "0.1", "http": {"addr": f"127.0.0.1:{origin}"},
                     "storage": {"filesystem": {"rootdirectory": str(rig.dir / "storage")}}}
        return rig.start("registry", "docker-registry", "serve", rig.write("registry.yaml", json.dumps(settings)), port=origin)

    def copy(source, destination, *flags):
        rig.run("skopeo", "--insecure-policy", "copy", "--src-tls-verify=false", "--dest-tls-verify=false",
                *flags, source, destination)

    def push_and_pull(claim, repository, push=(), pull=()):
        manifest, layer = make_image(rig, "pushed")
        copy("dir:pushed", f"docker://{rig.address}/{repository}:latest", *push)
        pulled = []
        for node in rig.nodes:  # skopeo checks each blob against its digest
            copy(f"docker://127.0.0.1:{node}/{repository}:latest", "dir:pulled", *pull)
            pulled.append((rig.dir / "pulled/manifest.json").read_text())
        rig.check(claim, pulled == [manifest] * 3, pulled)
        return f"/v2/{repository}/blobs/{layer}"

    origin = rig.port()
    server = registry()
    rig.fleet(origin)
    pages = rig.everywhere(push_and_pull("push and pull", "open"))
    rig.check("the layer is a hit", all_hit(pages), pages)
    push_and_pull("a tag that has moved is seen at once", "open")

    stop(server)
    registry(auth={"htpasswd": {"realm": "sample", "path": str(rig.write("htpasswd", PASSWORDS))}})
    layer = push_and_pull("push and pull with a password", "closed", ["--dest-creds=ann:secret"], ["--src-creds=ann:secret"])
    pages = rig.everywhere(layer) + rig.everywhere("/v2/closed/manifests/latest", Accept=OCI + "manifest.v1+json")
    rig.check("without it, the layer and manifest are refused", all(page.status == 401 for page in pages), pages)
