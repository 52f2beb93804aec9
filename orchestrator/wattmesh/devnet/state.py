"""devnet.json: what a devnet's directory remembers between commands."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, ValidationError

from wattmesh_core.errors import InputError
from wattmesh_core.files import write_atomic

STATE_FILE = "devnet.json"

Kind = Literal["wattmesh", "goquorum"]
Port = Annotated[int, Field(ge=1, le=65_535)]


class NodeState(BaseModel, strict=True):
    validator: bool
    peer_port: Port
    rpc_port: Port
    initialised: bool = False
    # Of its last start. The number may since have passed to another process.
    pid: Annotated[int, Field(ge=1, lt=2**31)] | None = None


class State(BaseModel, strict=True):
    version: Literal[1]
    chain_id: int
    kind: Kind
    # None is the bundled node, wherever the package is installed by then.
    node_binary: str | None
    node_args: list[str]
    # None lets every account transact.
    aggregator: str | None = None
    nodes: Annotated[list[NodeState], Field(min_length=1)]

    @property
    def validators(self) -> int:
        return sum(node.validator for node in self.nodes)

    @property
    def observers(self) -> int:
        return len(self.nodes) - self.validators

    @classmethod
    def load(cls, directory: Path) -> Self:
        path = directory / STATE_FILE
        try:
            # An editor may have added a byte-order mark.
            return cls.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{directory}: no devnet here. Start one with `wattmesh devnet up`, or give its --dir."
            ) from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Run as the user who made the devnet.") from None
        except ValidationError as error:
            problem = error.errors()[0]
            if problem["loc"] == ("version",) and problem["type"] == "literal_error":
                raise InputError(
                    f"{path}: version {problem['input']!r} is unknown. Upgrade wattmesh."
                ) from None
            key = ".".join(map(str, problem["loc"])) or "content"
            raise InputError(
                f"{path}: {key}: {problem['msg']}. Repair the file, or use another --dir."
            ) from None

    def save(self, directory: Path) -> None:
        write_atomic(directory / STATE_FILE, self.model_dump_json(indent=2) + "\n")
