// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {CommunityPart} from "./lib/CommunityPart.sol";
import {MemberRegistry} from "./MemberRegistry.sol";

/// @title The community's money: one token is one unit of the tariff's currency
/// @notice Prices and energy have 9 decimals each, so their product is a token amount with no rounding.
/// Membership is a direct-debit mandate: the ledger collects bills without an allowance.
contract EnergyToken is ERC20, CommunityPart {
    error NotLedger(address account);

    constructor(MemberRegistry registry) ERC20("Wattmesh credit", "WATT") CommunityPart(registry) {}

    /// @notice Issues `amount` to each account, against money received outside the chain.
    function mint(address[] calldata accounts, uint256 amount) external onlyAggregator {
        for (uint256 i = 0; i < accounts.length; ++i) {
            _mint(accounts[i], amount);
        }
    }

    function collect(address home, uint256 amount) external {
        require(msg.sender == REGISTRY.parts().ledger, NotLedger(msg.sender));
        _transfer(home, msg.sender, amount);
    }
}
