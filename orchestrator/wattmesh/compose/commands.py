"""`wattmesh devnet up`, `status` and `down` with --docker. Each returns the devnet's description."""

from collections.abc import Callable
from typing import Any

from wattmesh.compose.definition import Definition, find_folder, read_settings
from wattmesh.compose.launch import build_images, launch
from wattmesh.compose.project import describe, open_project
from wattmesh_core.errors import InputError


def up(progress: Callable[[str], None]) -> dict[str, Any]:
    folder = find_folder()
    settings = read_settings(folder)
    definition = Definition.load(folder, settings) if folder else None
    with open_project(settings["COMPOSE_PROJECT_NAME"]) as project:
        if definition is None:
            raise InputError(
                "--docker builds its images from the sources. Run it inside a clone of Wattmesh."
            )
        build_images(project.client, definition, progress)
        resumed = project.has_data()
        launch(project, definition, progress)
        chain = "Resumed the" if resumed else "Started a new"
        progress(f"{chain} chain, with synthetic homes. `wattmesh devnet down --docker` stops it.")
        return describe(project)


def status() -> dict[str, Any]:
    with open_project(_project_name()) as project:
        if not (project.containers() or project.has_data()):
            raise InputError(
                f"Docker has no devnet named {project.name}. Start one with `wattmesh devnet up --docker`."
            )
        return describe(project)


def down(progress: Callable[[str], None], *, wipe: bool) -> dict[str, Any]:
    with open_project(_project_name()) as project:
        if project.containers() or project.has_data():
            project.down(wipe=wipe)
            progress(f"Stopped. The volumes of {project.name} are {'deleted' if wipe else 'kept'}.")
        else:
            progress(f"Docker has no devnet named {project.name}.")
        return describe(project)


def _project_name() -> str:
    return read_settings(find_folder())["COMPOSE_PROJECT_NAME"]
