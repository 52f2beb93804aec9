"""Runs inside one installation, and answers each line of standard input with a line of JSON.

It uses only public names and the command line's root, so that the same file serves every version.
"""

import importlib
import inspect
import json
import os
import pkgutil
import re
import signal
import sys
import traceback
import typing
from pathlib import Path

import click
from click.testing import CliRunner
from pydantic import BaseModel

import wattmesh
from wattmesh.cli import cli

PUBLIC_SPECIALS = ("__getitem__", "__enter__", "__exit__", "_repr_html_")
FOLDERS = os.environ["PYTHONPATH"].split(os.pathsep)
PACKAGES = [importlib.import_module(each.name) for each in pkgutil.iter_modules(FOLDERS) if each.ispkg]


def command(*words):
    result = CliRunner().invoke(cli, words, catch_exceptions=False)
    return result.exit_code, result.stdout, result.stderr


def command_line():
    """What each command offers, and what it requires."""
    return dict(_commands("wattmesh", cli))


def _commands(name, group, parent=None):
    context = click.Context(group, parent, **group.context_settings)
    offers, requires, position = [], [], 0
    for parameter in group.get_params(context):
        if isinstance(parameter, click.Argument):
            position += 1
            spellings = [f"argument {position}"]
        else:
            spellings = [
                flag if parameter.is_flag else f"{flag} VALUE"
                for flag in (*parameter.opts, *parameter.secondary_opts)
            ]
        offers += spellings
        offers += [f"{spellings[0]}: {choice}" for choice in getattr(parameter.type, "choices", ())]
        if parameter.multiple or parameter.nargs == -1:
            offers.append(f"{spellings[0]}, repeated")
        if parameter.required:
            requires.append(spellings[0])
    yield name, {"offers": offers, "requires": requires}
    if isinstance(group, click.Group):
        for word in group.list_commands(context):
            yield from _commands(f"{name} {word}", group.get_command(context, word), context)


def python_names():
    """What each public name offers, and which arguments it requires."""
    from wattmesh.devnet import Devnet

    names = {f"wattmesh.{name}": getattr(wattmesh, name) for name in wattmesh.__all__}
    names["wattmesh.devnet.Devnet"] = Devnet
    for owner, kind in list(names.items()):
        if inspect.isclass(kind):
            members = [name for name in dir(kind) if name[0] != "_" or name in PUBLIC_SPECIALS]
            names |= {f"{owner}.{name}": getattr(kind, name) for name in members}
    return {name: _python_name(value) for name, value in names.items()}


def _python_name(value):
    offers, requires = [], []
    if inspect.isclass(value):
        offers = [f"is a {base.__name__}" for base in value.__mro__ if issubclass(base, Exception)]
    elif inspect.isfunction(value) or inspect.ismethod(value):
        offers = ["a call"]
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            if parameter.kind == parameter.VAR_KEYWORD:
                (options,) = typing.get_args(typing.get_type_hints(value)[parameter.name])
                offers += [f"{name}=" for name in options.__annotations__]
            elif parameter.kind != parameter.VAR_POSITIONAL:
                offers.append(f"{parameter.name}=")
                if parameter.kind != parameter.KEYWORD_ONLY:
                    offers.append(f"{parameter.name} at position {position}")
                if parameter.default is parameter.empty:
                    requires.append(parameter.name)
    else:
        offers = ["a value"]
    return {"offers": offers, "requires": requires}


def setting_keys():
    """The keys of all files that people write. Their models are those that refuse unknown keys."""
    for package in PACKAGES:
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    models = [BaseModel]
    for model in models:
        models += model.__subclasses__()
    # Wattmesh itself writes compose.yaml, the known layouts and a day's charges. `limit` writes a tightening.
    generated = r"\.compose\.|\.(KnownLayout|Charges|Tightening)$"
    named = {model: f"{model.__module__}.{model.__name__}" for model in models}
    ours = [
        model
        for model, name in named.items()
        if name.startswith("wattmesh") and not re.search(generated, name)
    ]
    strict = [model for model in ours if model.model_config.get("extra") == "forbid"]
    return sorted({key for model in strict for key in model.model_fields})


def save_again(scenario, folder):
    wattmesh.load(scenario).save(folder)


def python_values(scenario, meter_files):
    """Every property of the objects that the public functions return."""
    loaded = wattmesh.load(scenario)
    first_day = loaded.series.index.get_level_values("time")[0].date()
    comparison = wattmesh.compare(loaded.between(first_day, first_day), workers=0)
    objects = {
        "load": loaded,
        "generate": wattmesh.generate(3, 1, 2),
        "import_meters": wattmesh.import_meters(meter_files, timezone="Europe/Madrid", energy_price=0.3),
        "run": wattmesh.run(scenario, mode="bs3", chain="none", workers=0),
        "compare": comparison,
        "compare[bs2]": comparison["bs2"],
    }
    return {call: _properties(value) for call, value in objects.items()}


def python_replay(scenario, folder):
    replay = wattmesh.replay(scenario, first_day="2025-07-04", last_day="2025-07-04", chain="none", workers=0)
    replay.save(folder)
    return _properties(replay)


def _properties(value):
    kind = type(value)
    names = [name for name in dir(kind) if name[0] != "_" and isinstance(getattr(kind, name), property)]
    return {name: _plain(getattr(value, name)) for name in names}


def _plain(value):
    if not hasattr(value, "columns"):
        return value
    table = json.loads(value.reset_index().to_json(orient="records", date_format="iso", double_precision=15))
    return {"index": list(value.index.names), "rows": table}


def serve(root):
    for package in PACKAGES:
        assert Path(package.__file__).is_relative_to(root), f"{package.__file__} is not in {root}"
    # Exiting by exception lets a running command stop the processes that it started.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # So that no solver or child process prints among the answers.
    for line in sys.stdin:
        function, folder, args = json.loads(line)
        try:
            os.chdir(folder)
            answer = json.dumps({"result": globals()[function](*args)})
        except Exception:
            answer = json.dumps({"error": traceback.format_exc()})
        print(answer, file=answers, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
