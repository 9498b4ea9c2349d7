"""apt before a repository of plain files that gains a new version of a package."""
import getpass
import gzip
import os

from browser import all_hit
from rig import backdate

PACKAGES = ["apt-utils", "nginx-light"]


def run(rig):
    def publish(version):
        rig.write("package/DEBIAN/control", f"Package: sample\nVersion: {version}\nArchitecture: all\n"
                  "Maintainer: Ann <ann@example.com>\nDescription: A sample\n").parent.chmod(0o755)
        rig.write("package/data", os.urandom(6 << 20))
        package = rig.write(f"www/sample_{version}_all.deb", b"")
        rig.run("dpkg-deb", "-Znone", "--build", "package", package)
        index = rig.write("www/Packages", rig.run("apt-ftparchive", "packages", ".", cwd="www").stdout)
        rig.write("www/Packages.gz", gzip.compress(index.read_bytes()))
        (rig.dir / "www/Release").unlink(missing_ok=True)
        rig.write("www/Release", rig.run("apt-ftparchive", "release", ".", cwd="www").stdout)
        return package

    def fetch(machine, node):
        """Updates the lists of an apt that has its own root directory, and downloads the package."""
        root = rig.dir / machine
        (root / "var/lib/apt/lists/partial").mkdir(parents=True, exist_ok=True)
        (root / "var/cache/apt/archives/partial").mkdir(parents=True, exist_ok=True)
        rig.write(root / "etc/apt/sources.list", f"deb [trusted=yes] http://127.0.0.1:{node}/ ./\n")
        settings = rig.write(root / "apt.conf", f'Dir "{root}"; APT::Sandbox::User "{getpass.getuser()}"; Acquire::Retries 0;')
        for words in ["update", "--error-on=any"], ["download", "sample"]:
            rig.run("apt-get", *words, cwd=machine, env={"APT_CONFIG": str(settings)})
        return max(root.glob("*.deb")).read_bytes()

    def all_get(claim, machine, package):
        rig.check(claim, all(fetch(f"{machine}-{node}", node) == package.read_bytes() for node in rig.nodes))

    package = publish(1)
    backdate(rig.dir / "www")
    rig.fleet(rig.nginx())
    all_get("update and download", "old", package)
    pages = rig.everywhere("/./" + package.name)
    rig.check("the package is a hit", all_hit(pages), pages)
    package = publish(2)
    all_get("a new machine gets a new version at once", "new", package)
    all_get("so does one that has the old lists", "old", package)
