"""The twin of MemberRegistry.sol."""

from collections.abc import Sequence

from eth_hash.auto import keccak

from wattmesh.twin.context import Context, RefusedError, require
from wattmesh_core.account import Address

AGGREGATOR_ROLE = keccak(b"AGGREGATOR_ROLE")
ADMIN_ROLE = bytes(32)


class MemberRegistry:
    def __init__(self, context: Context, founder: Address, sealing_key: bytes) -> None:
        self._context = context
        self._sealing_key = sealing_key
        self._roles = {(ADMIN_ROLE, founder), (AGGREGATOR_ROLE, founder)}
        self._is_member: dict[Address, bool] = {}
        self._count = 0

    def link(self, _parts: object) -> None:
        self.only_aggregator("AccessControlUnauthorizedAccount")
        raise RefusedError("AlreadyLinked")

    def admit(self, homes: Sequence[Address]) -> None:
        self.only_aggregator("AccessControlUnauthorizedAccount")
        require(len(set(homes)) == len(homes) and not any(map(self.is_member, homes)), "AlreadyMember")
        for home in homes:
            self._is_member[home] = True
            self._context.emit("registry", "Admitted", home)
        self._count += len(homes)

    def remove(self, home: Address) -> None:
        self.only_aggregator("AccessControlUnauthorizedAccount")
        require(self.is_member(home), "NotMember")
        self._is_member[home] = False
        self._count -= 1
        self._context.emit("registry", "Removed", home)

    def set_sealing_key(self, key: bytes) -> None:
        self.only_aggregator("AccessControlUnauthorizedAccount")
        self._sealing_key = key

    def grant_role(self, role: bytes, account: Address) -> None:
        require((ADMIN_ROLE, self._context.sender) in self._roles, "AccessControlUnauthorizedAccount")
        self._roles.add((role, account))

    def revoke_role(self, role: bytes, account: Address) -> None:
        require((ADMIN_ROLE, self._context.sender) in self._roles, "AccessControlUnauthorizedAccount")
        self._roles.discard((role, account))

    def renounce_role(self, role: bytes, account: Address) -> None:
        require(account == self._context.sender, "AccessControlBadConfirmation")
        self._roles.discard((role, account))

    def sealing_key(self) -> bytes:
        return self._sealing_key

    def members(self) -> tuple[Address, ...]:
        """In the order of admission, which the contract does not keep after a removal."""
        return tuple(filter(self.is_member, self._is_member))

    def member_count(self) -> int:
        return self._count

    def is_member(self, home: Address) -> bool:
        return self._is_member.get(home, False)

    def was_admitted(self, home: Address) -> bool:
        return home in self._is_member

    def may_transact(self, account: Address) -> bool:
        return self.is_member(account) or self.is_aggregator(account)

    def is_aggregator(self, account: Address) -> bool:
        return (AGGREGATOR_ROLE, account) in self._roles

    def only_aggregator(self, error: str = "NotAggregator") -> None:
        require(self.is_aggregator(self._context.sender), error)

    def only_member(self) -> None:
        require(self.is_member(self._context.sender), "NotMember")
