// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Ledger} from "../Ledger.sol";
import {VerticalMarket} from "../VerticalMarket.sol";
import {CommunityPart} from "./CommunityPart.sol";

/// @title The course of a market day, whatever the protocol: joining, rounds, deadlines and the outcome
/// @notice Once a day is open, the homes alone bring it to an end. The last submission of a round runs the
/// update and the stop test. Every wait has a deadline, after which the silent homes are dropped and the
/// rest begin a new attempt.
abstract contract DayMarket is CommunityPart {
    enum Phase {
        Unopened,
        Joining,
        Bargaining,
        Agreed,
        Alone
    }

    /// @dev How a round came out. A `Spoilt` round holds values that no honest group would send.
    enum Verdict {
        Continue,
        Stop,
        Spoilt
    }

    struct Terms {
        /// Over all attempts. Zero opens a day without peer trades.
        uint16 maxRounds;
        uint32 joinSeconds;
        uint32 roundSeconds;
        /// ADMM's penalty, in 1e-9 of the currency per kWh squared.
        int64 rho;
        /// The paper's rule, for `pairwise` only: round k uses rho / k.
        bool fadingRho;
        /// The stop test's bounds: the mean imbalance in a slot, and the spread of the homes' prices.
        int64 energyTolerance;
        int64 priceTolerance;
        int64[] startPrice;
    }

    struct Status {
        Phase phase;
        /// Rises whenever the homes have something new to answer. It never repeats within a day.
        uint32 step;
        uint16 attempt;
        /// Rounds ended so far, over all attempts.
        uint16 round;
        uint16 slots;
        uint24 homes;
        uint24 heard;
        uint40 deadline;
        bool reminded;
        bool settled;
        uint48 openedAtBlock;
    }

    struct Seat {
        /// The index in the roster, plus one. Zero for a home that did not join or was dropped.
        uint24 number;
        uint32 heardAtStep;
        /// What the protocol remembers of the home's last submission.
        bytes24 digest;
    }

    struct Entrant {
        address home;
        bytes32 key;
    }

    mapping(uint32 day => Status status) internal _status;
    mapping(uint32 day => Terms terms) internal _terms;
    mapping(uint32 day => Entrant[] roster) internal _roster;
    mapping(uint32 day => mapping(address home => Seat seat)) internal _seats;
    uint32[] private _days;

    event Opened(uint32 indexed day, Terms terms);
    event Heard(uint32 indexed day, address indexed home, uint32 step);
    event Dropped(uint32 indexed day, address indexed home);
    /// @notice The status changed in a way that someone may be waiting for.
    event Advanced(uint32 indexed day, Status status);
    /// @notice What the stop test saw, in the units of the two tolerances.
    event RoundEnded(uint32 indexed day, uint16 round, int256 imbalance, int256 priceSpread);

    error WrongPhase(uint32 day, Phase phase);
    error BadTerms(uint256 publishedSlots);
    error WrongStep(uint32 given, uint32 current);
    error NotSeated(address home);
    error AlreadyHeard(address home);
    error WrongLength(uint256 given, uint256 expected);
    error TooEarly(uint256 deadline);
    error AlreadySettled(uint32 day);

    /// @notice Opens a day whose tariff is published.
    function open(uint32 day, Terms calldata offered) external onlyAggregator {
        Status storage s = _status[day];
        require(s.phase == Phase.Unopened, WrongPhase(day, s.phase));
        uint256 slots = _vertical().slotCount(day);
        require(slots > 0 && offered.startPrice.length == slots && offered.rho > 0, BadTerms(slots));
        _terms[day] = offered;
        _days.push(day);
        s.slots = uint16(slots);
        s.openedAtBlock = uint48(block.number);
        emit Opened(day, offered);
        _advance(day, offered.maxRounds == 0 ? Phase.Alone : Phase.Joining);
    }

    /// @notice Takes a seat. The rounds begin when every member has one, or at the deadline.
    /// @param key The home's X25519 key for this day's masks; `pairwise` ignores it.
    function join(uint32 day, bytes32 key) external onlyMember {
        Status storage s = _status[day];
        require(s.phase == Phase.Joining, WrongPhase(day, s.phase));
        require(_seats[day][msg.sender].number == 0, AlreadyHeard(msg.sender));
        _roster[day].push(Entrant({home: msg.sender, key: key}));
        _seats[day][msg.sender] = Seat({number: ++s.homes, heardAtStep: s.step, digest: 0});
        ++s.heard;
        emit Heard(day, msg.sender, s.step);
        if (s.homes >= REGISTRY.memberCount()) _beginAttempt(day);
    }

    /// @notice A seated member's answer to the signal of `step`, once a round.
    function submit(uint32 day, uint32 step, bytes calldata payload) external onlyMember {
        Status storage s = _status[day];
        Seat storage mine = _seats[day][msg.sender];
        require(s.phase == Phase.Bargaining, WrongPhase(day, s.phase));
        require(step == s.step, WrongStep(step, s.step));
        require(mine.number != 0, NotSeated(msg.sender));
        require(mine.heardAtStep != step, AlreadyHeard(msg.sender));
        mine.heardAtStep = step;
        mine.digest = _absorb(day, mine.number - 1, payload);
        emit Heard(day, msg.sender, step);
        if (++s.heard < s.homes) return;

        ++s.round;
        Verdict verdict = _endRound(day);
        if (verdict == Verdict.Stop) _advance(day, Phase.Agreed);
        else if (verdict == Verdict.Spoilt || s.round >= _terms[day].maxRounds) _advance(day, Phase.Alone);
        else _advance(day, Phase.Bargaining);
    }

    /// @notice Acts on a passed deadline. The first call only starts a short grace period: after an outage
    /// of the chain, submissions that were sent in time may still be queued behind that call.
    function expire(uint32 day, uint32 step) external {
        require(REGISTRY.mayTransact(msg.sender), NotMember(msg.sender));
        Status storage s = _status[day];
        require(_waiting(s), WrongPhase(day, s.phase));
        require(step == s.step, WrongStep(step, s.step));
        require(block.timestamp > s.deadline, TooEarly(s.deadline));
        if (!s.reminded) {
            s.reminded = true;
            s.deadline = uint40(block.timestamp + _terms[day].roundSeconds / 4);
            emit Advanced(day, s);
            return;
        }
        if (s.phase == Phase.Bargaining) ++s.round;
        _dropSilent(day);
        _beginAttempt(day);
    }

    /// @notice Ends a day's bargaining without agreement, for a day that begins before its market has ended.
    function abandon(uint32 day) external onlyAggregator {
        require(_waiting(_status[day]), WrongPhase(day, _status[day].phase));
        _advance(day, Phase.Alone);
    }

    /// @notice Every day that was opened, oldest first.
    function openedDays() external view returns (uint32[] memory) {
        return _days;
    }

    function status(uint32 day) external view returns (Status memory) {
        return _status[day];
    }

    function terms(uint32 day) external view returns (Terms memory) {
        return _terms[day];
    }

    function roster(uint32 day) external view returns (Entrant[] memory) {
        return _roster[day];
    }

    function seat(uint32 day, address home) external view returns (Seat memory) {
        return _seats[day][home];
    }

    /// @notice What the home at `index` in the roster answers next or, after agreement, the outcome.
    function signal(uint32 day, uint256 index) external view virtual returns (bytes memory);

    function protocol() external pure virtual returns (string memory);

    function _restart(uint32 day) internal virtual;

    function _absorb(uint32 day, uint256 index, bytes calldata payload) internal virtual returns (bytes24 digest);

    function _endRound(uint32 day) internal virtual returns (Verdict);

    /// @dev A settlement may take several transactions; the last one closes the day to further bills.
    function _settling(uint32 day, bool last) internal returns (Ledger) {
        Status storage s = _unsettled(day);
        if (last) {
            s.settled = true;
            emit Advanced(day, s);
        }
        return Ledger(REGISTRY.parts().ledger);
    }

    /// @dev The status of a day whose bargaining is over and whose bills are still open.
    function _unsettled(uint32 day) internal view returns (Status storage s) {
        s = _status[day];
        require(s.phase == Phase.Agreed || s.phase == Phase.Alone, WrongPhase(day, s.phase));
        require(!s.settled, AlreadySettled(day));
    }

    function _vertical() internal view returns (VerticalMarket) {
        return VerticalMarket(REGISTRY.parts().vertical);
    }

    function _smallestGroup() internal pure virtual returns (uint256);

    function _beginAttempt(uint32 day) private {
        Status storage s = _status[day];
        if (s.homes < _smallestGroup() || s.round >= _terms[day].maxRounds) return _advance(day, Phase.Alone);
        ++s.attempt;
        _restart(day);
        _advance(day, Phase.Bargaining);
    }

    function _dropSilent(uint32 day) private {
        Entrant[] storage entrants = _roster[day];
        uint32 step = _status[day].step;
        uint24 kept = 0;
        for (uint256 i = 0; i < entrants.length; ++i) {
            Seat storage theirs = _seats[day][entrants[i].home];
            if (theirs.heardAtStep == step) {
                if (kept != i) entrants[kept] = entrants[i];
                theirs.number = ++kept;
            } else {
                theirs.number = 0;
                emit Dropped(day, entrants[i].home);
            }
        }
        while (entrants.length > kept) entrants.pop();
        _status[day].homes = kept;
    }

    function _advance(uint32 day, Phase phase) private {
        Status storage s = _status[day];
        uint256 wait = phase == Phase.Joining ? _terms[day].joinSeconds : _terms[day].roundSeconds;
        s.phase = phase;
        ++s.step;
        s.heard = 0;
        s.reminded = false;
        s.deadline = uint40(block.timestamp + wait);
        emit Advanced(day, s);
    }

    function _waiting(Status storage s) private view returns (bool) {
        return s.phase == Phase.Joining || s.phase == Phase.Bargaining;
    }
}
