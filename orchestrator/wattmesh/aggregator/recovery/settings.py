"""Noticing that the config is older than the bills, as after the restore of an old backup.

The archive holds the settings that decide amounts, and the state folder says which of its records this host
has seen. A config that differs is the operator's change only if that is the newest.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from wattmesh.aggregator.community.archive import Shelf, newest_block, shelve, shelved
from wattmesh.aggregator.community.register import Member, named
from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.aggregator.operator import Operator
from wattmesh_core.errors import InputError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.service.config import load_config
from wattmesh_core.service.state import File, Stored

_SECTIONS = ("billing", "tariff", "tariffs")
_NAMING = ("keys", "own_supplier", "members")


class _Settings(Stored):
    values: dict[str, Any]
    """By their places in the config, such as `billing.vat`. A member stands as its first key."""
    read_to: int = 0


def to_enter_again(operator: Operator, contracts: Contracts) -> list[str]:
    """All that was entered after this host's backup was made, and that the archive cannot bring back."""
    members = operator.members.all(contracts)
    _, missed = _newest(operator, contracts)
    details = (f"{lost_details(member)} Give them to `admit` again." for member in outdated(members))
    return [*_differences(operator.config, missed, members), *details]


def outdated(members: Sequence[Member]) -> list[Member]:
    return [member for member in members if member.entered]


def lost_details(member: Member) -> str:
    since = f", a member since {member.joined}," * bool(member.joined and not member.name)
    return f"The details of {member.label}{since} were entered after the backup."


def keep_settings(operator: Operator) -> None:
    """File what the operator has changed. Raises if the config that the service runs by is an old one."""
    with operator.community() as community:
        if not community.version.takes_filings:
            return
        members, (seen, missed) = operator.members.all(community), _newest(operator, community)
        if lacking := list(_differences(operator.config, missed, members)):
            raise InputError(
                f"{operator.path} is older than the last bills, so no day opens or settles. "
                f"{' '.join(lacking)} Then restart. After that you can change them."
            )
        config = operator.config
        with suppress(InputError):  # The schedule says what is wrong with it.
            config = config if missed else load_config(operator.path, AggregatorConfig)
        now, newest = _Settings(values=_values(config, members)), missed or seen
        # The file comes first: after a crash between the two, it would otherwise look like an old backup's.
        if newest is None or now.values != newest.values:
            _file(operator).save(now.model_copy(update={"read_to": -1}))
        if newest is None or now.values != newest.values or newest.read_to < 0:
            operator.send(community, [shelve(Shelf.SETTINGS, now, operator.secret)])
        _file(operator).save(now.model_copy(update={"read_to": newest_block(community)}))


def _file(operator: Operator) -> File[_Settings]:
    return File(operator.config.path(operator.config.state_dir) / "settings.json", _Settings)


def _newest(operator: Operator, contracts: Contracts) -> tuple[_Settings | None, _Settings | None]:
    """What this host saw last, and what was filed after that."""
    seen = _file(operator).load()
    if seen and seen.read_to < 0:
        return seen, None
    since = seen.read_to + 1 if seen else 0
    return seen, next(reversed(shelved(contracts, Shelf.SETTINGS, _Settings, operator.secret, since)), None)


def _differences(
    config: AggregatorConfig, filed: _Settings | None, members: Sequence[Member]
) -> Iterator[str]:
    now = _values(config, members)
    for key in sorted(now.keys() | filed.values.keys()) if filed else ():
        if filed and key not in filed.values:
            yield f"Remove {key}."
        elif filed and now.get(key) != filed.values[key]:
            text = json.dumps(filed.values[key])
            for member in (member for member in members if member.name):
                text = text.replace(f'"{member.addresses[0]}"', json.dumps(member.name, ensure_ascii=False))
            yield f"Set {key} to {text}."


def _values(config: AggregatorConfig, members: Sequence[Member]) -> dict[str, Any]:
    def keys_of(name: str) -> list[str]:
        return [member.addresses[0] for member in named(name, members)[-1:]]

    def flat(place: str, section: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in section.items():
            if key in _NAMING and isinstance(value, list):
                yield place + key, sorted(home for name in value for home in keys_of(name))
            elif key in _NAMING and isinstance(value, dict):
                yield place + key, {home: part for name, part in value.items() for home in keys_of(name)}
            elif isinstance(value, dict):
                yield from flat(f"{place}{key}.", value)
            else:
                yield place + key, value

    return dict(flat("", config.model_dump(mode="json", include=set(_SECTIONS), exclude_defaults=True)))
