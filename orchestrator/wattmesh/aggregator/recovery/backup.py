"""One encrypted file with all that the aggregator cannot rebuild from the chain.

It holds `MAGIC`, a salt, and the files as JSON under ChaCha20-Poly1305, with a key from scrypt.
"""

import json
import re
import secrets
import unicodedata
from base64 import b64decode, b64encode
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from wattmesh.aggregator.community.keys import history_file
from wattmesh.aggregator.operator import Operator
from wattmesh_core.errors import InputError
from wattmesh_core.files import write_atomic

MAGIC = b"wattmesh backup 1\n"
SALT_BYTES = 16
SHORTEST_PASSPHRASE = 12
CONFIG_NAME = "aggregator.yaml"
_NONCE = bytes(12)
"""Each backup has a salt, and so a key, of its own."""
_SCRYPT_ROUNDS = 2**16
_PASSING = ("lock", "health.json", "health.tmp")


def back_up(operator: Operator, target: Path, passphrase: str) -> list[str]:
    """Returns the names that the files will have when they are restored."""
    if len(passphrase) < SHORTEST_PASSPHRASE:
        raise InputError(
            f"the passphrase guards the community's key. Give {SHORTEST_PASSPHRASE} characters or more."
        )
    try:
        if target.exists() and not target.read_bytes().startswith(MAGIC[:-2]):
            raise InputError(f"{target}: exists, and is no backup. Choose another name.")
        with operator.key_lock():
            files = _files(operator, target)
        encoded = {name: b64encode(data).decode() for name, data in files.items()}
        content = {"registry": operator.registry, "files": encoded}
        salt = secrets.token_bytes(SALT_BYTES)
        sealed = _cipher(passphrase, salt).encrypt(_NONCE, json.dumps(content).encode(), MAGIC)
        write_atomic(target, MAGIC + salt + sealed, private=True)
    except OSError as error:
        raise InputError(
            f"{error.filename or target}: {error.strerror}. Check the path and its rights."
        ) from None
    return list(files)


def restore(source: Path, folder: Path, passphrase: str) -> tuple[str, bool]:
    """The community's address, and whether anything was written. No file is ever replaced."""
    try:
        content = _open(source, passphrase)
        if not all(map(_stays_inside, content["files"])):
            raise InputError(f"{source}: names a file outside the folder. Use another backup.")
        files = {folder / name: b64decode(text) for name, text in content["files"].items()}
        for path, data in files.items():
            if path.exists() and path.read_bytes() != data:
                raise InputError(
                    f"{path}: exists, and differs from the backup. Restore into an empty folder."
                )
        missing = [path for path in files if not path.exists()]
        for path in missing:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomic(path, files[path], private=True)
    except OSError as error:
        raise InputError(
            f"{error.filename or source}: {error.strerror}. Check the path and its rights."
        ) from None
    return content["registry"], bool(missing)


def _open(source: Path, passphrase: str) -> Any:
    with source.open("rb") as file:
        if (magic := file.read(len(MAGIC))) != MAGIC:
            newer = magic.startswith(MAGIC[:-2]) and magic[-2:-1].isdigit() and magic.endswith(b"\n")
            problem = "is from a later release. Upgrade Wattmesh" if newer else "is no aggregator's backup"
            raise InputError(f"{source}: {problem}.")
        salt, sealed = file.read(SALT_BYTES), file.read()
    try:
        return json.loads(_cipher(passphrase, salt).decrypt(_NONCE, sealed, MAGIC))
    except InvalidTag:
        raise InputError(
            f"{source}: the passphrase is wrong, or the file is damaged. Nothing was changed."
        ) from None


def _cipher(passphrase: str, salt: bytes) -> ChaCha20Poly1305:
    """64 MB of memory, which a small board can spare."""
    text = unicodedata.normalize("NFKC", passphrase).encode(errors="surrogateescape")
    return ChaCha20Poly1305(Scrypt(salt, 32, n=_SCRYPT_ROUNDS, r=8, p=2).derive(text))


def _files(operator: Operator, target: Path) -> dict[str, bytes]:
    """The config comes last, so that no service starts from half a restore.

    What it names outside its own folder moves inside, since a new host need not have those paths.
    """
    config, files, renamed = operator.config, {}, {}
    for number, name in enumerate(dict.fromkeys([config.state_dir, *_named_files(config.model_dump())])):
        place, path = name, config.path(name)
        if not _stays_inside(name):
            place = renamed[name] = f"files/{number}/{path.resolve().name}"
        found = sorted(path.rglob("*")) if path.is_dir() else [path]
        if name == config.key_file:
            found.append(history_file(path).path)
        for each in found:
            if each.is_file() and each.name not in _PASSING and each.resolve() != target.resolve():
                inside = (
                    Path(place, each.relative_to(path)) if path.is_dir() else Path(place).with_name(each.name)
                )
                files[inside.as_posix()] = each.read_bytes()
    text = operator.path.read_bytes()
    for name, place in renamed.items():
        whole = rb"(?<![^\s\"'\[,])" + re.escape(name.encode()) + rb"(?![^\s\"'\]},])"
        text = re.sub(whole, place.replace("\\", "\\\\").encode(), text)
    files.pop(CONFIG_NAME, None)
    return files | {CONFIG_NAME: text}


def _named_files(section: dict[str, Any]) -> Iterator[str]:
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _named_files(value)
        elif value and str(key).endswith(("file", "files")) and key != "clock_file":
            yield from [value] if isinstance(value, str) else value


def _stays_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts
