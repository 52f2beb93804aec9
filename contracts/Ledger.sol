// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {EnergyToken} from "./EnergyToken.sol";
import {CommunityPart} from "./lib/CommunityPart.sol";
import {MemberRegistry} from "./MemberRegistry.sol";

/// @title Pays each home's daily bill once, against the aggregator's pool
/// @notice The pool is this contract's token balance. Tokens only move between it and a home, so a bill
/// changes `balance - arrears` by exactly its amount. A side that cannot pay runs into arrears and blocks
/// no one.
contract Ledger is CommunityPart {
    struct Entry {
        bool billed;
        int248 amount;
    }

    /// @notice What a home still owes the pool. Below zero, the pool owes the home.
    mapping(address home => int256 owed) public arrears;

    mapping(uint32 day => mapping(address home => Entry entry)) private _entries;

    event Billed(uint32 indexed day, address indexed home, int256 amount, bytes32 statement);
    event ArrearsChanged(address indexed home, int256 owed);

    error NotMarket(address account);
    error AlreadyBilled(uint32 day, address home);
    error PoolTooSmall(uint256 wanted, uint256 held);

    constructor(MemberRegistry registry) CommunityPart(registry) {}

    /// @param amount What the home pays; below zero, what it earns.
    /// @param statement The digest of the lines behind the amount, or zero if they are public.
    function bill(uint32 day, address home, int192 amount, bytes32 statement) external {
        MemberRegistry.Parts memory parts = REGISTRY.parts();
        require(msg.sender == parts.market, NotMarket(msg.sender));
        require(REGISTRY.wasAdmitted(home), NotMember(home));
        require(!_entries[day][home].billed, AlreadyBilled(day, home));
        _entries[day][home] = Entry({billed: true, amount: amount});
        emit Billed(day, home, amount, statement);
        _pay(EnergyToken(parts.token), home, arrears[home] + amount);
    }

    /// @notice Pays off as much of a home's arrears as the balances now allow. Anyone may call it.
    function catchUp(address home) external {
        _pay(EnergyToken(REGISTRY.parts().token), home, arrears[home]);
    }

    /// @notice Takes the grid's revenue out of the pool.
    function withdraw(address to, uint256 amount) external onlyAggregator {
        EnergyToken token = EnergyToken(REGISTRY.parts().token);
        uint256 held = token.balanceOf(address(this));
        require(amount <= held && token.transfer(to, amount), PoolTooSmall(amount, held));
    }

    function entry(uint32 day, address home) external view returns (Entry memory) {
        return _entries[day][home];
    }

    function _pay(EnergyToken token, address home, int256 owed) private {
        uint256 collected = owed > 0 ? Math.min(uint256(owed), token.balanceOf(home)) : 0;
        uint256 paidOut = owed < 0 ? Math.min(uint256(-owed), token.balanceOf(address(this))) : 0;
        int256 left = owed - int256(collected) + int256(paidOut);
        if (left != arrears[home]) {
            arrears[home] = left;
            emit ArrearsChanged(home, left);
        }
        if (owed > 0) token.collect(home, collected);
        else if (owed < 0) assert(token.transfer(home, paidOut));
    }
}
