// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {CommunityPart} from "./lib/CommunityPart.sol";
import {MemberRegistry} from "./MemberRegistry.sol";

/// @title Trade with the grid: the day's prices, its demand-response events, and the homes' answers
/// @notice A day is its local date as the number YYYYMMDD. Energy is in 1e-9 kWh per slot, and prices in
/// 1e-9 of the currency per kWh. Answers here are public; the pooled market takes sealed ones instead.
contract VerticalMarket is CommunityPart {
    struct Tariff {
        /// When the first slot begins, in Unix seconds.
        uint64 start;
        string timezone;
        uint8 slotMinutes;
        int64[] energyPrice;
        /// Per kW of the day's highest draw.
        int64 peakPrice;
        /// False offers neither feed-in nor demand response.
        bool vertical;
        int64[] feedInPrice;
        bool[] eventSlots;
        int64[] eventPrice;
        /// True pays for cutting scheduled draw; false pays for drawing less than a metered baseline.
        bool scheduledRule;
        /// Empty pays peer trades at the clearing price.
        int64[] peerPrice;
    }

    struct Answer {
        bool given;
        int192 charge;
    }

    uint256 private constant MAX_SLOTS = 300;
    int256 private constant MINUTES_PER_HOUR = 60;

    mapping(uint32 day => Tariff tariff) private _tariffs;
    mapping(uint32 day => mapping(address home => Answer answer)) private _answers;

    event Published(uint32 indexed day);
    event Answered(uint32 indexed day, address indexed home, int256 charge);

    error AlreadyPublished(uint32 day);
    error NotPublished(uint32 day);
    error BadSlots(uint256 slots, uint256 slotMinutes);
    error WrongLength(uint256 slots);
    error AlreadyAnswered(uint32 day, address home);
    error ImpossibleAnswer(uint256 slot);

    constructor(MemberRegistry registry) CommunityPart(registry) {}

    /// @notice Publishes a day's tariff. It cannot change afterwards.
    function publish(uint32 day, Tariff calldata offer) external onlyAggregator {
        require(slotCount(day) == 0, AlreadyPublished(day));
        uint256 slots = offer.energyPrice.length;
        require(slots > 0 && slots <= MAX_SLOTS && offer.slotMinutes > 0, BadSlots(slots, offer.slotMinutes));
        require(
            offer.feedInPrice.length == slots && offer.eventSlots.length == slots
                && offer.eventPrice.length == slots
                && (offer.peerPrice.length == 0 || offer.peerPrice.length == slots),
            WrongLength(slots)
        );
        _tariffs[day] = offer;
        emit Published(day);
    }

    /// @notice A home's planned draw, feed-in and demand response, in clear and once a day.
    /// @param reduction Under the baseline rule it is below zero where the home draws more than its baseline.
    function answer(uint32 day, int64[] calldata grid, int64[] calldata feedIn, int64[] calldata reduction)
        external
        onlyMember
    {
        Tariff memory offer = tariff(day);
        uint256 slots = offer.energyPrice.length;
        require(grid.length == slots && feedIn.length == slots && reduction.length == slots, WrongLength(slots));
        require(!_answers[day][msg.sender].given, AlreadyAnswered(day, msg.sender));

        int256 charge = 0;
        int256 peak = 0;
        for (uint256 t = 0; t < slots; ++t) {
            require(_possible(offer, t, grid[t], feedIn[t], reduction[t]), ImpossibleAnswer(t));
            charge += int256(offer.energyPrice[t]) * grid[t] - int256(offer.feedInPrice[t]) * feedIn[t]
                - int256(offer.eventPrice[t]) * reduction[t];
            if (grid[t] > peak) peak = grid[t];
        }
        // The only division in a bill. It rounds towards zero.
        charge += (offer.peakPrice * peak * MINUTES_PER_HOUR) / int256(uint256(offer.slotMinutes));
        _answers[day][msg.sender] = Answer({given: true, charge: int192(charge)});
        emit Answered(day, msg.sender, charge);
    }

    /// @notice What a home owes the grid for its answer, after feed-in and demand response.
    function answerOf(uint32 day, address home) external view returns (Answer memory) {
        return _answers[day][home];
    }

    function peerPrice(uint32 day) external view returns (int64[] memory) {
        return _tariffs[day].peerPrice;
    }

    function tariff(uint32 day) public view returns (Tariff memory) {
        require(slotCount(day) > 0, NotPublished(day));
        return _tariffs[day];
    }

    /// @notice Zero until the day is published.
    function slotCount(uint32 day) public view returns (uint256) {
        return _tariffs[day].energyPrice.length;
    }

    function _possible(Tariff memory offer, uint256 t, int64 grid, int64 feedIn, int64 reduction)
        private
        pure
        returns (bool)
    {
        if (grid < 0 || feedIn < 0) return false;
        if (!offer.vertical) return feedIn == 0 && reduction == 0;
        if (!offer.eventSlots[t]) return reduction == 0;
        return !offer.scheduledRule || (reduction >= 0 && reduction <= grid);
    }
}
