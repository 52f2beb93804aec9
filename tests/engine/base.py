"""A Debian base image with Python, made from this machine's own apt sources."""

import shutil

from tests.engine.host import cached, require, run

DEBIAN_12, DEBIAN_13 = "bookworm", "trixie"
PYTHON = ("python3", "python3-pip", "python3-venv")
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
UNUSED = ("dev/*", "usr/share/doc/*", "usr/share/locale/*", "usr/share/man/*", "var/cache/apt/archives/*.deb")
# mmdebstrap copies these from the machine. Docker supplies the first two, and the mirror is out of reach.
FOREIGN = ("etc/resolv.conf", "etc/hostname", "etc/apt/sources.list", "var/lib/apt/lists/*")


def mirror():
    found = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian")
    assert found.stdout.split(), "apt knows no Debian mirror. On Debian, run `apt-get update` first."
    return found.stdout.split()[0]


def base_tarball(extra=(), suite=DEBIAN_12):
    """A minimal Debian with Python, pip, venv and the `extra` packages."""
    packages = sorted({*PYTHON, *extra})

    def make(folder):
        require(root=True, mmdebstrap="mmdebstrap", unshare="util-linux")
        root = folder / "root"
        options = ["--variant=minbase", f"--include={','.join(packages)}", "--dpkgopt=force-unsafe-io"]
        # In a mount namespace, so that an interrupted run leaves no /proc mounted in the cache.
        run("unshare", "--mount", "mmdebstrap", *options, suite, root, mirror(), timeout=1800)
        excluded = [f"--exclude=./{pattern}" for pattern in (*UNUSED, *FOREIGN)]
        run("tar", "--create", "--numeric-owner", *excluded, "--file", folder / "base.tar", "-C", root, ".")
        shutil.rmtree(root)

    return cached("base", (suite, packages, UNUSED, FOREIGN), make) / "base.tar"


def base_image(engine, extra=(), suite=DEBIAN_12):
    """Imports `base_tarball(extra, suite)` and returns the image's name."""
    tarball = base_tarball(extra, suite)
    name = f"wattmesh-test:{tarball.parent.name}"
    engine.docker("import", "--change", f"ENV PATH={PATH}", tarball, name)
    return name
