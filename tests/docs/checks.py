"""Holds what a page names against the code, without running its commands."""

import importlib.util
import re
import subprocess
from functools import cache
from pathlib import Path

import click
from tests.docs.pages import ROOT, code_in, commands_in

from wattmesh.cli import cli

SOURCE = (".py", ".sol", ".go", ".toml")
OTHER_PROGRAMS = {".", "cast", "cd", "curl", "docker", "git", "go", "ip", "pip", "unshare", "uv"}
# What stands before a command of ours: variables, another user, a container.
PREFIX = re.compile(r"^([A-Z_]+=\S+ |sudo -u \S+ |docker compose exec \S+ )+(?=[a-z.])")


@cache
def source_files():
    folders = ("agents", "orchestrator", "contracts", "quorum-patches", "tests", "docs")
    return [str(path) for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in SOURCE]


@cache
def node_words():
    """The node's commands and flags, with those of GoQuorum that it knows."""
    node = ROOT / "orchestrator/wattmesh/bin/wattmesh-node"
    shown = subprocess.run([node, "--help"], capture_output=True, text=True, check=True)
    text = shown.stdout + shown.stderr
    flags = re.findall(r"^  -(\S+)", text, re.MULTILINE)
    source = (ROOT / "quorum-patches/cmd/wattmesh-node/quorum.go").read_text()
    foreign = " ".join(re.findall(r'[{(]"([a-z0-9.= -]+)",', source)).replace("=", "").split()
    return {
        *re.findall(r"wattmesh-node ([a-z]+)", text),
        *(f"--{flag}" for flag in [*flags, *foreign, "help"]),
    }


def options_of(command):
    parameters = command.get_params(click.Context(command))
    return {name for parameter in parameters for name in (*parameter.opts, *parameter.secondary_opts)}


def children_of(command):
    return command.list_commands(None) if isinstance(command, click.Group) else []


def all_options(command):
    return options_of(command).union(
        *(all_options(command.get_command(None, n)) for n in children_of(command))
    )


def flags_in(words):
    return [word.partition("=")[0] for word in words if word.startswith("--") and " " not in word]


def wattmesh_faults(words, whole):
    command = cli
    while children_of(command) and words and not words[0].startswith("-"):
        name, *words = words
        if name not in children_of(command):
            yield f"no command {name}"
            return
        command = command.get_command(None, name)
    if unknown := set(flags_in(words)) - options_of(command):
        yield f"no option {', '.join(sorted(unknown))}"
    elif whole and "--help" not in words:
        yield from argument_faults(command, words)


def argument_faults(command, words):
    """Click's own parser, less the callbacks and the checks that need the files."""
    context = click.Context(command)
    try:
        given, extra, _ = command.make_parser(context).parse_args(list(words))
        for parameter in command.params:
            value = given.get(parameter.name)
            if not isinstance(value, str | list | tuple | bool):
                if parameter.required and not any(p.is_eager and p.name in given for p in command.params):
                    yield f"{parameter.name} is missing"
            elif isinstance(parameter.type, click.Choice):
                parameter.type_cast_value(context, value)
    except click.UsageError as error:
        yield error.format_message()
    else:
        yield from (f"{word} is too much" for word in extra)


def make_faults(words, _whole):
    makefile = (ROOT / "Makefile").read_text()
    for word in words:
        name, assigns, _ = word.partition("=")
        if not re.search(rf"\$\({name}\)" if assigns else rf"^{re.escape(name)}:", makefile, re.MULTILINE):
            yield f"the Makefile has no {name}"
        if assigns:  # In a sentence, a quoted value may follow in pieces.
            break


def node_faults(words, _whole):
    named = flags_in(words) + [word for word in words[:1] if not word.startswith("-")]
    yield from (f"the node has no {word}" for word in named if word not in node_words())


def python_faults(words, whole):
    if words[:1] == ["-m"] and not importlib.util.find_spec(words[1]):
        yield f"no module {words[1]}"
    if words[:2] == ["-m", "wattmesh"]:
        yield from wattmesh_faults(words[2:], whole)
    for path in (word.partition("::")[0] for word in words):
        if (path.endswith(".py") or path.startswith("tests/")) and not (ROOT / path).exists():
            yield f"no file {path}"


CHECKS = {"wattmesh": wattmesh_faults, "make": make_faults, "wattmesh-node": node_faults}
CHECKS |= dict.fromkeys(["python", "python3", "pytest"], python_faults)


def command_faults(words, whole):
    """A command in a block is `whole`. One in a sentence may leave out arguments, or be no command."""
    prefix = PREFIX.match(" ".join(words))
    program, *words = words[len(prefix[0].split()) if prefix else 0 :]
    if check := CHECKS.get(Path(program).name if program.startswith(".venv/") else program):
        yield from check(words, whole)
    elif (whole and program not in OTHER_PROGRAMS) or (program.startswith("wattmesh.") and words):
        yield f"no program {program}"


def span_faults(span, options):
    words = span.replace("[", "").replace("]", "").split()
    if span.startswith("--"):
        known = [flag for flag in flags_in(words) if flag in options or flag.endswith("*")]
        yield from (f"no command has {flag}" for flag in flags_in(words) if flag not in known)
    elif len(words) > 1 and words[0] in children_of(cli):
        yield from wattmesh_faults(words, whole=False)
    elif len(words) == 1 and "/" in span and span.endswith(SOURCE):
        if not any(path.endswith(f"/{span}") for path in source_files()):
            yield "no such file"
    elif words:
        yield from command_faults(words, whole=False)


def faults_of(text):
    options = all_options(cli) | node_words()
    for language, content in code_in(text):
        if language is None:
            yield from (f"{content}: {fault}" for fault in span_faults(content, options))
        elif language == "sh":
            for words in commands_in(content):
                yield from (f"{' '.join(words)}: {fault}" for fault in command_faults(words, whole=True))
