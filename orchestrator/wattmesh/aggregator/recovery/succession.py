"""Replacing the aggregator's key. After each step, the key in the key file can run the community."""

from eth_hash.auto import keccak

from wattmesh.aggregator.community.keys import history_file
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Signer
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import file_errors
from wattmesh_core.market.records import Call
from wattmesh_core.market.sealing import public_key

ROLES = (keccak(b"AGGREGATOR_ROLE"), bytes(32))
"""The registry's roles: the aggregator's, and the one that grants roles."""


def replace_key(operator: Operator) -> None:
    """Make a new key and take every right from all others. Its draft marks an attempt as unfinished."""
    draft = operator.key_file.with_name(operator.key_file.name + ".new")
    with file_errors(operator.key_file, "Make its folder writable.", cannot_be="replaced"):
        with operator.community() as community:
            if not draft.exists():
                Signer().save(draft)
            if (new := Signer.load(draft)).address != operator.signer.address:
                _install(operator, community, new)
        while operator.change(lambda community: _retirements(operator, community)):
            pass
        operator.change(lambda _: [Call("registry", "setSealingKey", (public_key(operator.secret),))])
        draft.unlink(missing_ok=True)


def _install(operator: Operator, community: Community, new: Signer) -> None:
    old, history = operator.keys
    grants = [Call("registry", "grantRole", (role, new.address)) for role in ROLES]
    community.transact(old, *grants)
    # This changes nothing, but proves that the nodes take the new key's transactions.
    community.transact(new, grants[0])
    secrets = history.sealing_secrets | {old.address: old.sealing_secret}
    history_file(operator.key_file).save(history.model_copy(update={"sealing_secrets": secrets}))
    new.save(operator.key_file)


def _retirements(operator: Operator, community: Community) -> list[Call]:
    """Whoever had a leaked key may have given its roles to others."""
    granted = dict.fromkeys((role, holder) for role, holder, _ in community.events("registry", "RoleGranted"))
    return [
        Call("registry", "revokeRole", (role, holder))
        for role, holder in granted
        if holder != operator.signer.address and community.read("registry", "hasRole", role, holder)
    ]
