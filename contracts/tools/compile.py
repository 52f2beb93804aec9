"""Compiles the contracts into committed artifacts, so that users need no compiler."""

import json
from pathlib import Path
from typing import Any

import click
import solcx
from solcx.exceptions import SolcError

CHECKOUT = Path(__file__).resolve().parents[2]
SOLC = Path(__file__).resolve().with_name("solc")

# Its own folders keep the released versions, and are left alone.
ARTIFACTS = "agents/wattmesh_core/chain/artifacts"
MAX_RUNTIME_BYTES = 24_576  # EIP-170

SETTINGS = {
    "evmVersion": "berlin",  # The last fork that a stock GoQuorum runs.
    "viaIR": True,
    "optimizer": {"enabled": True, "runs": 10_000},
    # Without a metadata hash, editing a comment leaves the bytecode as it was.
    "metadata": {"bytecodeHash": "none", "appendCBOR": False},
}
OUTPUTS = ["abi", "evm.bytecode.object", "evm.deployedBytecode.object"]


def read_sources(folder: Path) -> dict[str, dict[str, str]]:
    names = sorted(path.relative_to(folder) for path in folder.rglob("*.sol"))
    return {
        name.as_posix(): {"content": (folder / name).read_text(encoding="utf-8")}
        for name in names
        if "node_modules" not in name.parts
    }


def is_our_warning(message: dict[str, Any], sources: dict[str, Any]) -> bool:
    if message["severity"] != "warning":
        return False
    if "sourceLocation" in message:
        return message["sourceLocation"]["file"] in sources
    return not ("EVM version" in message["message"] and "deprecated" in message["message"])


def compile_sources(sources: dict[str, dict[str, str]]) -> dict[str, dict[str, Any]]:
    """The compiler's output by file and contract."""
    if not sources:
        return {}
    settings = {**SETTINGS, "outputSelection": {name: {"*": OUTPUTS} for name in sources}}
    request = {"language": "Solidity", "sources": sources, "settings": settings}
    try:
        output = solcx.compile_standard(request, solc_binary=SOLC)
    except SolcError as error:
        raise click.ClickException(error.message) from error
    warnings = [
        item["formattedMessage"] for item in output.get("errors", []) if is_our_warning(item, sources)
    ]
    if warnings:
        raise click.ClickException("Warnings count as errors.\n" + "\n".join(warnings))
    return dict(output.get("contracts", {}))


def build_artifacts(root: Path) -> dict[Path, str]:
    """The text that each artifact file should have."""
    artifacts: dict[Path, str] = {}
    for source, contracts in compile_sources(read_sources(root / "contracts")).items():
        if "/" in source:  # The folders of contracts/ hold only imported code.
            continue
        for name, contract in contracts.items():
            bytecode = contract["evm"]["bytecode"]["object"]
            if not bytecode or not contract["abi"]:
                continue
            size = len(contract["evm"]["deployedBytecode"]["object"]) // 2
            if size > MAX_RUNTIME_BYTES:
                raise click.ClickException(
                    f"{source}: {name} has {size:,} bytes of code, over {MAX_RUNTIME_BYTES:,}. Split it."
                )
            if "__$" in bytecode:
                raise click.ClickException(
                    f"{source}: {name} needs linking. Make library functions internal."
                )
            path = root / ARTIFACTS / f"{name}.json"
            if path in artifacts:
                raise click.ClickException(f"{source}: another contract is also named {name}. Rename one.")
            artifacts[path] = (
                json.dumps({"abi": contract["abi"], "bytecode": f"0x{bytecode}"}, indent=1) + "\n"
            )
            click.echo(f"{name}: {size:,} bytes")
    return artifacts


@click.command(help=__doc__)
@click.option("--check", is_flag=True, help="Write nothing; fail if an artifact differs from its source.")
@click.option("--root", type=click.Path(exists=True, path_type=Path), default=CHECKOUT, help="The checkout.")
def main(check: bool, root: Path) -> None:
    wanted = build_artifacts(root)
    present = {path: path.read_text(encoding="utf-8") for path in (root / ARTIFACTS).glob("*.json")}
    stale = sorted(path for path in wanted.keys() | present.keys() if wanted.get(path) != present.get(path))
    if check and stale:
        names = "".join(f"\n  {path.relative_to(root)}" for path in stale)
        raise click.ClickException(f"These artifacts differ from the sources. Run `make contracts`.{names}")
    for path in stale:
        if path in wanted:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(wanted[path], encoding="utf-8")
        else:
            path.unlink()


if __name__ == "__main__":
    main()
