"""Local stand-ins for the public base images, with all that a build would otherwise download."""

import os
import shutil
from pathlib import Path

from tests.engine import base_image, base_tarball, require, run, side_by_side, wheelhouse
from tests.engine.base import PATH
from tests.engine.host import CHECKOUT, cached

C_COMPILER = ("gcc", "libc6-dev")
GO_MODULE = CHECKOUT / "quorum-patches"
GO_SETTINGS = f"PATH=/usr/local/go/bin:{PATH} GOPATH=/go GOCACHE=/go/cache GOPROXY=off GOTOOLCHAIN=local"
# With its profile, the node would use none of the packages that are compiled beforehand.
NO_PROFILE = "-pgo=off"
# Those of docker/Dockerfile. If they differ, its build only takes longer.
GO_FLAGS = ("-trimpath", "-buildvcs=false", "-tags=netgo,osusergo", NO_PROFILE)


def go(*arguments, **variables):
    environment = os.environ | {"GOTOOLCHAIN": "local"} | variables
    return run("go", *arguments, cwd=GO_MODULE, env=environment, timeout=3600).stdout.splitlines()


def copy_modules(target):
    """Downloads only the modules that this machine lacks."""
    modules, proxy = go("env", "GOMODCACHE", "GOPROXY")
    nearest_first = f"{Path(modules, 'cache/download').as_uri()},{proxy}"
    go("mod", "download", "-modcacherw", GOMODCACHE=str(target), GOPROXY=nearest_first)


def copy_compiled_packages(target):
    """The part of Go's build cache that holds the node's packages, and the index that finds them."""
    (cache,) = map(Path, go("env", "GOCACHE"))
    compiled = go("list", "-deps", "-export", "-f={{.Export}}", *GO_FLAGS, "./cmd/wattmesh-node")
    for path in [*map(Path, filter(None, compiled)), *cache.glob("*/*-a")]:
        copy = target / path.relative_to(cache)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)


def go_tarball():
    """Debian with a C compiler, this machine's Go, and the node's modules, already compiled."""
    require(go="golang")
    goroot, version = go("env", "GOROOT", "GOVERSION")

    def make(folder):
        files = folder / "files"
        unused = shutil.ignore_patterns("testdata", "*_test.go")
        shutil.copytree(goroot, files / "usr/local/go", ignore=unused)
        base, *_ = side_by_side(
            lambda: base_tarball(C_COMPILER),
            lambda: copy_modules(files / "go/pkg/mod"),
            lambda: copy_compiled_packages(files / "go/cache"),
        )
        shutil.copy(base, folder / "go.tar")
        run("tar", "--append", "--file", folder / "go.tar", "-C", files, "./usr/local/go", "./go")
        shutil.rmtree(files)

    return cached("go", (version, GO_SETTINGS, (GO_MODULE / "go.sum").read_text()), make) / "go.tar"


def base_settings(engine):
    go_image, pip_image = "wattmesh-test:go", "wattmesh-test:pip"
    python_image, wheels, tarball = side_by_side(lambda: base_image(engine), wheelhouse, go_tarball)
    engine.docker("import", "--change", f"ENV {GO_SETTINGS} GOFLAGS={NO_PROFILE}", tarball, go_image)
    dockerfile = f"FROM {python_image}\nCOPY . /wheels\nENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels\n"
    engine.docker("build", "--quiet", "--tag", pip_image, "--file", "-", wheels, input=dockerfile)
    return {
        "WATTMESH_GO_IMAGE": go_image,
        "WATTMESH_PYTHON_IMAGE": python_image,
        "WATTMESH_PIP_IMAGE": pip_image,
    }
