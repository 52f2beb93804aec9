"""Local stand-ins for the public base images, with all that a build would otherwise download."""

import os
import shutil
import sys

from tests.engine import base_image, require, run, wheelhouse
from tests.engine.base import PATH
from tests.engine.host import cached

C_COMPILER = ("gcc", "libc6-dev")
GO_SETTINGS = (f"PATH=/usr/local/go/bin:{PATH}", "GOPATH=/go", "GOPROXY=off", "GOTOOLCHAIN=local")


def derive(engine, name, dockerfile, files):
    """Builds an image with the folder `files` as its context."""
    engine.docker("build", "--quiet", "--tag", name, "--file", "-", files, input=dockerfile)
    return name


def pip_image(engine, checkout, python_image):
    script = checkout / "orchestrator/wattmesh/deploy/requirements.py"
    needed = run(sys.executable, "-I", script, checkout / "pyproject.toml")
    wheels = wheelhouse([*needed.stdout.splitlines(), "hatchling"])
    dockerfile = f"FROM {python_image}\nCOPY . /wheels\nENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels\n"
    return derive(engine, "wattmesh-test:pip", dockerfile, wheels)


def go_image(engine, checkout):
    """This machine's Go and the node's modules, with the compiler's cache as the first build left it."""
    require(go="golang")
    sources = checkout / "quorum-patches"
    environment = os.environ | {"GOTOOLCHAIN": "local"}
    goroot, version = run("go", "env", "GOROOT", "GOVERSION", env=environment).stdout.splitlines()

    def make(folder):
        files = folder / "files"
        shutil.copytree(
            goroot, files / "usr/local/go", ignore=shutil.ignore_patterns("testdata", "*_test.go")
        )
        modules = {"GOMODCACHE": str(files / "go/pkg/mod")}
        run("go", "mod", "download", "-modcacherw", cwd=sources, env=environment | modules)
        dockerfile = f"FROM {base_image(engine, C_COMPILER)}\nCOPY . /\nENV {' '.join(GO_SETTINGS)}\n"
        cold = derive(engine, "wattmesh-test:go-cold", dockerfile, files)
        shutil.rmtree(files)
        options = [
            "--quiet",
            "--target=node-build",
            f"--build-arg=GO_IMAGE={cold}",
            "--file=docker/Dockerfile",
        ]
        built = engine.docker("build", *options, ".", cwd=checkout, timeout=3600)
        engine.docker(
            "run", "--name=warm", "--network=none", "--workdir=/", built, "rm", "-r", "/src", "/image"
        )
        engine.docker("export", "--output", folder / "go.tar", "warm")
        engine.docker("rm", "warm")

    tarball = cached("go", (version, (sources / "go.sum").read_text()), make) / "go.tar"
    engine.docker("import", "--change", f"ENV {' '.join(GO_SETTINGS)}", tarball, "wattmesh-test:go")
    return "wattmesh-test:go"


def base_settings(engine, checkout):
    python_image = base_image(engine)
    return {
        "WATTMESH_GO_IMAGE": go_image(engine, checkout),
        "WATTMESH_PYTHON_IMAGE": python_image,
        "WATTMESH_PIP_IMAGE": pip_image(engine, checkout, python_image),
    }
