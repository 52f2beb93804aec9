// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {VerticalMarket} from "../VerticalMarket.sol";
import {CommunityPart} from "./CommunityPart.sol";

/// @title What the aggregator tells the live market: each day's terms, the feeder's limits, and the shares
abstract contract LiveDays is CommunityPart {
    struct Terms {
        /// How long a clearing waits for a home. Zero for a day that has no live market.
        uint32 waitSeconds;
        /// True takes the homes' word for the time, for trials on a fast clock.
        bool simulatedClock;
        /// On each shared kWh, paid by the home that imports it.
        int64 fee;
        /// The feeder's limits on the street's mean power in each slot. Empty is no limit.
        uint32[] importWatts;
        uint32[] exportWatts;
    }

    /// @dev Limits that hold from `start` until just before `end`, in Unix seconds, where they are tighter.
    struct Restriction {
        uint40 start;
        uint40 end;
        uint32 importWatts;
        uint32 exportWatts;
    }

    uint256 internal constant INTERVAL = 300;
    uint32 internal constant NO_LIMIT = type(uint32).max;

    /// @notice The latest day whose shares are published. It and the days before it take no more prices.
    uint32 public sharedDay;

    uint32 internal _waitSeconds;
    mapping(uint32 day => Terms terms) internal _terms;
    Restriction private _restriction;

    event Opened(uint32 indexed day, Terms terms);
    event Restricted(Restriction restriction);
    /// @param reports How many of the day's reports were counted, in the order of their arrival.
    /// @param bought By slot, the part of each home's import that came from its peers, with 9 decimals.
    /// @param sold Likewise, the part of each home's export that went to them.
    event Shared(uint32 indexed day, uint32 reports, uint32[] bought, uint32[] sold);

    error AlreadyOpen(uint32 day);
    error NotOpen(uint32 day);
    error BadTerms(uint256 publishedSlots);
    error WrongLength(uint256 given, uint256 expected);

    /// @notice Gives a day, whose tariff is published, a live market and bills by sharing.
    function open(uint32 day, Terms calldata offered) external onlyAggregator {
        require(_terms[day].waitSeconds == 0, AlreadyOpen(day));
        uint256 slots = _vertical().slotCount(day);
        require(
            slots > 0 && offered.waitSeconds > 0 && offered.fee >= 0
                && (offered.importWatts.length == 0 || offered.importWatts.length == slots)
                && (offered.exportWatts.length == 0 || offered.exportWatts.length == slots),
            BadTerms(slots)
        );
        _terms[day] = offered;
        _waitSeconds = offered.waitSeconds;
        emit Opened(day, offered);
    }

    /// @notice Tightens the feeder's limits for a period, in place of any earlier restriction.
    function restrict(Restriction calldata wanted) external onlyAggregator {
        _restriction = wanted;
        emit Restricted(wanted);
    }

    /// @notice Publishes what each home needs to recompute its bill. A correction may publish it again.
    function share(uint32 day, uint32 reports, uint32[] calldata bought, uint32[] calldata sold)
        external
        onlyAggregator
    {
        require(_terms[day].waitSeconds != 0, NotOpen(day));
        uint256 slots = _vertical().slotCount(day);
        require(bought.length == slots && sold.length == slots, WrongLength(bought.length, slots));
        if (day > sharedDay) sharedDay = day;
        emit Shared(day, reports, bought, sold);
    }

    function terms(uint32 day) external view returns (Terms memory) {
        return _terms[day];
    }

    function restriction() external view returns (Restriction memory) {
        return _restriction;
    }

    /// @dev The limits in force at `time`, which lies in `slot`.
    function _limits(uint32 day, uint256 slot, uint256 time)
        internal
        view
        returns (uint256 importWatts, uint256 exportWatts)
    {
        Terms storage given = _terms[day];
        importWatts = given.importWatts.length == 0 ? NO_LIMIT : given.importWatts[slot];
        exportWatts = given.exportWatts.length == 0 ? NO_LIMIT : given.exportWatts[slot];
        Restriction memory tighter = _restriction;
        if (tighter.start < time + INTERVAL && time < tighter.end) {
            if (tighter.importWatts < importWatts) importWatts = tighter.importWatts;
            if (tighter.exportWatts < exportWatts) exportWatts = tighter.exportWatts;
        }
    }

    function _vertical() internal view returns (VerticalMarket) {
        return VerticalMarket(REGISTRY.parts().vertical);
    }
}
