"""`wattmesh audit`"""

import re
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import json_option, print_json, progress, show, warn
from wattmesh_core.errors import InputError, WattmeshError


@click.command()
@click.option("--rpc", required=True, metavar="URL", help="A node's HTTP endpoint. It need not be trusted.")
@click.option("--genesis", metavar="HASH", help="The hash of block 0, from a source that you trust.")
@click.option("--community", metavar="ADDRESS", help="Replay only the community of this registry.")
@click.option(
    "--epoch",
    type=click.IntRange(1),
    default=30_000,
    show_default=True,
    help="The genesis file's epochlength.",
)
@click.option(
    "--checkpoint",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Resume from this file, if it exists, and save the end there.",
)
@json_option
def command(rpc: str, genesis: str | None, community: str | None, as_json: bool, **given: Any) -> None:
    """Check every block's certificate, and recompute every community's days and money.

    Exits 1 with the block, the transaction and what differs, with what it could not follow, or if the node is
    still syncing.
    """
    from wattmesh.audit.findings import MismatchError
    from wattmesh.audit.run import audit
    from wattmesh_core.chain.connection import Connection

    pinned = None if genesis is None else _hex("--genesis", genesis, 64)
    registry = None if community is None else "0x" + _hex("--community", community, 40).hex()
    try:
        with closing(Connection([rpc])) as connection:
            report = audit(connection, genesis=pinned, community=registry, progress=progress, **given)
    except MismatchError as mismatch:
        if as_json:
            print_json({"ok": False, "mismatch": mismatch.as_json()})
        raise
    show(report, _describe(report), as_json)
    if pinned is None:
        warn(f"the genesis is this node's word. Confirm it, then pass --genesis {report['genesis']}")
    if report["state_pruned"]:
        warn(f"{report['state_pruned']:,} past values were not compared, because the node has pruned them.")
    if report["behind"]:
        raise WattmeshError(
            f"the audit is incomplete: {report['behind']}. Link it to an archive node, and let it catch up."
        )
    if not report["ok"]:
        lost = ", ".join(each["registry"] for each in report["communities"] if each["not_followed"])
        raise WattmeshError(
            f"the audit is incomplete: it could not follow {lost}. --community selects another."
        )


def _hex(option: str, text: str, digits: int) -> bytes:
    if match := re.fullmatch(f"(?:0x)?([0-9a-f]{{{digits}}})", text.strip().lower()):
        return bytes.fromhex(match[1])
    raise InputError(f"{option}: {text!r} is not 0x and {digits} hex digits.")


def _describe(report: dict[str, Any]) -> str:
    so_far = " so far" if report["behind"] else ""
    lines = [
        f"Chain {report['chain_id']}: every block{so_far} is certified.",
        f"  blocks {report['blocks']:,}, transactions {report['transactions']:,}",
        f"  validators {len(report['validators'])}, changes to them {report['validator_changes']}",
        f"  genesis {report['genesis']}",
        f"  head    {report['head']}",
    ]
    if report["resumed_after"]:
        lines.append(
            f"  blocks up to {report['resumed_after']:,} were checked before, as the checkpoint says"
        )
    lines += [*map(_community, report["communities"])] or [f"No community{so_far}."]
    return "\n".join(lines)


def _community(found: dict[str, Any]) -> str:
    name = f"Community {found['registry']}"
    if lost := found["not_followed"]:
        return name + ": NOT FOLLOWED from block {block}, transaction {transaction}: {what}.".format(**lost)
    if found["protocol"] is None:
        return f"{name}: its parts are not linked, so it has no market to audit."
    return (
        "{name} ({protocol}) matches its twin.\n"
        "  transactions {transactions:,} (refused {refused:,}, out of gas {out_of_gas:,}, "
        "taken from logs {taken_from_logs:,})\n"
        "  days {days:,} (agreed {days_agreed:,}, settled {days_settled:,}), rounds {rounds:,}\n"
        "  live clearings {clearings:,}\n"
        "  bills {bills:,}, none twice; money is conserved; accounts in arrears {accounts_in_arrears:,}"
    ).format(name=name, **found)
