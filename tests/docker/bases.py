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
# Those of docker/Dockerfile. If they differ, its build only takes longer.
GO_FLAGS = ("-trimpath", "-buildvcs=false", "-tags=netgo,osusergo")
PROFILE = "cmd/wattmesh-node/default.pgo"


def go(*arguments, **variables):
    environment = os.environ | {"GOTOOLCHAIN": "local"} | variables
    return run("go", *arguments, cwd=GO_MODULE, env=environment, timeout=3600).stdout.splitlines()


def go_settings():
    """This machine's flags, so that its compiled packages fit. With the profile, they fit health.go too."""
    flags, c_flags = go("env", "GOFLAGS", "CGO_CFLAGS")
    others = " ".join(flag for flag in flags.split() if not flag.startswith("-pgo="))
    return f'{GO_SETTINGS} GOFLAGS="{others} -pgo=/src/{PROFILE}" CGO_CFLAGS="{c_flags}"'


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

    inputs = (version, go_settings(), [(GO_MODULE / name).read_bytes() for name in ("go.sum", PROFILE)])
    return cached("go", inputs, make) / "go.tar"


def base_settings(engine):
    go_image, pip_image = "wattmesh-test:go", "wattmesh-test:pip"
    python_image, wheels, tarball = side_by_side(lambda: base_image(engine), wheelhouse, go_tarball)
    engine.docker("import", "--change", f"ENV {go_settings()}", tarball, go_image)
    dockerfile = f"FROM {python_image}\nCOPY . /wheels\nENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels\n"
    engine.docker("build", "--quiet", "--tag", pip_image, "--file", "-", wheels, input=dockerfile)
    return {
        "WATTMESH_GO_IMAGE": go_image,
        "WATTMESH_PYTHON_IMAGE": python_image,
        "WATTMESH_PIP_IMAGE": pip_image,
    }
