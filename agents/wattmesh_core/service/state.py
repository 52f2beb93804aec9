"""A service's JSON files: versioned, private, and synced when written."""

import os
from pathlib import Path
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from wattmesh_core.errors import InputError
from wattmesh_core.files import write_atomic


class Stored(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex", populate_by_name=True)
    version: Literal[1] = 1


Model = TypeVar("Model", bound=BaseModel)


class File(Generic[Model]):
    def __init__(self, path: Path, model: type[Model]) -> None:
        self.path, self._model = path, model

    def load(self) -> Model | None:
        try:
            return self._model.model_validate_json(self.path.read_bytes())
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror}). Run as its owner.") from None
        except ValidationError:
            raise InputError(
                f"{self.path}: is damaged, or from a newer release. Restore it, or move it away."
            ) from None

    def save(self, memory: Model) -> None:
        if not self.path.parent.exists():
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The new folder's own entry must survive a power cut too.
            above = os.open(self.path.parent.parent, os.O_RDONLY)
            os.fsync(above)
            os.close(above)
        write_atomic(self.path, memory.model_dump_json(by_alias=True), private=True)
