// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {AccessControl} from "@openzeppelin/contracts/access/AccessControl.sol";

/// @title The homes of one community, its aggregator, and the addresses of its other contracts
/// @notice The registry's address names the community.
contract MemberRegistry is AccessControl {
    struct Parts {
        address token;
        address ledger;
        address vertical;
        address market;
    }

    /// @notice Admits homes, mints, publishes tariffs, and opens and settles days.
    bytes32 public constant AGGREGATOR_ROLE = keccak256("AGGREGATOR_ROLE");

    /// @notice The X25519 key to which homes seal their plans and readings.
    bytes32 public sealingKey;

    Parts private _parts;
    address[] private _members;
    mapping(address home => uint256 indexPlusOne) private _position;
    mapping(address home => bool admitted) private _everAdmitted;

    event Linked(Parts parts);
    event SealingKeySet(bytes32 key);
    event Admitted(address indexed home);
    event Removed(address indexed home);

    error AlreadyLinked();
    error AlreadyMember(address home);
    error NotMember(address home);

    constructor(bytes32 key) {
        _grantRole(DEFAULT_ADMIN_ROLE, msg.sender);
        _grantRole(AGGREGATOR_ROLE, msg.sender);
        setSealingKey(key);
    }

    /// @notice Names the other contracts, once: no later market can be given the right to bill.
    function link(Parts calldata linked) external onlyRole(AGGREGATOR_ROLE) {
        require(_parts.ledger == address(0), AlreadyLinked());
        _parts = linked;
        emit Linked(linked);
    }

    function admit(address[] calldata homes) external onlyRole(AGGREGATOR_ROLE) {
        for (uint256 i = 0; i < homes.length; ++i) {
            address home = homes[i];
            require(!isMember(home), AlreadyMember(home));
            _members.push(home);
            _position[home] = _members.length;
            _everAdmitted[home] = true;
            emit Admitted(home);
        }
    }

    /// @notice A removed home joins no further day. It is still billed for the days that it had.
    function remove(address home) external onlyRole(AGGREGATOR_ROLE) {
        require(isMember(home), NotMember(home));
        address last = _members[_members.length - 1];
        _members[_position[home] - 1] = last;
        _position[last] = _position[home];
        _members.pop();
        delete _position[home];
        emit Removed(home);
    }

    function parts() external view returns (Parts memory) {
        return _parts;
    }

    function members() external view returns (address[] memory) {
        return _members;
    }

    function memberCount() external view returns (uint256) {
        return _members.length;
    }

    function wasAdmitted(address home) external view returns (bool) {
        return _everAdmitted[home];
    }

    /// @notice What a permissioned node asks before it takes an account's transaction.
    function mayTransact(address account) external view returns (bool) {
        return isMember(account) || isAggregator(account);
    }

    function setSealingKey(bytes32 key) public onlyRole(AGGREGATOR_ROLE) {
        sealingKey = key;
        emit SealingKeySet(key);
    }

    function isMember(address home) public view returns (bool) {
        return _position[home] != 0;
    }

    function isAggregator(address account) public view returns (bool) {
        return hasRole(AGGREGATOR_ROLE, account);
    }
}
