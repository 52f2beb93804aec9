// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {MemberRegistry} from "../MemberRegistry.sol";

/// @title A contract that takes its permissions from a community's registry
abstract contract CommunityPart {
    MemberRegistry public immutable REGISTRY;

    error NotAggregator(address account);
    error NotMember(address account);

    modifier onlyAggregator() {
        require(REGISTRY.isAggregator(msg.sender), NotAggregator(msg.sender));
        _;
    }

    modifier onlyMember() {
        require(REGISTRY.isMember(msg.sender), NotMember(msg.sender));
        _;
    }

    constructor(MemberRegistry registry) {
        REGISTRY = registry;
    }
}
