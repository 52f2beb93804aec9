// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {CommunityPart} from "./lib/CommunityPart.sol";
import {Fixed} from "./lib/Fixed.sol";
import {Ladder} from "./lib/Ladder.sol";
import {LiveDays} from "./lib/LiveDays.sol";
import {MemberRegistry} from "./MemberRegistry.sol";
import {VerticalMarket} from "./VerticalMarket.sol";

/// @title Every five minutes, it adds the homes' masked bid curves and publishes the price that balances them
/// @notice A curve is what a home's meter would show for the whole slot at each rung of the `Ladder`, in Wh:
/// eight signed numbers of 32 bits to a word, lowest first, beneath a mask. Each bid also brings a fresh key,
/// and with it takes a seat in the next step. So a silent home drops out by itself, and storage never grows.
contract LiveMarket is LiveDays {
    /// @dev `Gathering` has no roster yet. `Spoilt` waits for the aggregator to find who sent rubbish.
    enum Phase {
        Gathering,
        Bidding,
        Spoilt
    }

    struct Status {
        Phase phase;
        /// Rises with each roster, and never repeats.
        uint32 step;
        /// The size of the roster; while gathering, how many homes are awaited, or zero for all members.
        uint24 homes;
        uint24 heard;
        /// The size of the next roster so far.
        uint24 next;
        /// The interval that is being cleared, once a home has been heard.
        uint32 day;
        uint40 time;
        uint40 deadline;
        /// A home has abstained, so the masks cannot cancel.
        bool incomplete;
        /// The roster has changed since the last price.
        bool changed;
        /// Of the roster's keys. The homes draw their neighbours from it.
        bytes32 digest;
    }

    struct Seat {
        /// The step whose roster holds the home, and its index there.
        uint32 step;
        uint24 index;
        uint40 barredUntil;
        /// The home's last bid.
        uint32 bidStep;
        bytes16 bidDigest;
    }

    struct Clearing {
        /// The start of the interval, in Unix seconds.
        uint40 time;
        int64 position;
        int64 price;
        uint24 homes;
        /// The last interval that cleared with another roster than the one before it.
        uint40 changedAt;
    }

    uint256 private constant SMALLEST_GROUP = 3;
    /// @dev 1 MWh in a slot. Masks that fail to cancel leave sums beyond it, or sums that rise with the price.
    int256 private constant MAX_HOME_WH = 1e6;
    uint256 private constant MAX_PROOF_BYTES = 256;
    uint256 private constant CLOCK_TOLERANCE = 30;
    uint256 private constant BARRED_SECONDS = 3600;

    Status private _status;
    Clearing private _clearing;
    uint256[2] private _sums;
    bytes32 private _nextDigest;
    mapping(address home => Seat seat) private _seats;
    mapping(uint256 stepParity => mapping(uint256 index => bytes32 key)) private _keys;

    /// @notice A step has begun, or has heard its first home, or is spoilt.
    event Advanced(uint32 step, Phase phase);
    /// @param netWh What the street's meters would show together for the whole slot, at the cleared price.
    event Cleared(uint32 indexed day, Clearing clearing, int256 netWh);
    event Proved(uint32 indexed step, address indexed home, bytes proof);
    event Barred(address indexed home, uint256 until);

    error WrongPhase(Phase phase);
    error WrongStep(uint32 given, uint32 current);
    error WrongInterval(uint32 day, uint40 time);
    error NotSeated(address home);
    error AlreadySeated(address home);
    error StillBarred(uint256 until);
    error TooEarly(uint256 deadline);
    error TooFewHomes(uint256 homes);

    constructor(MemberRegistry registry) CommunityPart(registry) {
        _status.step = 1;
    }

    /// @notice Takes a seat in the next step, for a home that has none.
    /// @param key An X25519 key, for that step's masks alone.
    function join(bytes32 key) external onlyMember {
        Status storage s = _status;
        Seat storage mine = _seats[msg.sender];
        require(s.phase != Phase.Spoilt, WrongPhase(s.phase));
        require(mine.step < s.step, AlreadySeated(msg.sender));
        require(block.timestamp >= mine.barredUntil, StillBarred(mine.barredUntil));
        _seatNext(mine, key);
        if (s.phase != Phase.Gathering) return;
        if (s.next == 1) s.deadline = uint40(block.timestamp + _waitSeconds);
        if (s.next >= SMALLEST_GROUP && s.next >= (s.homes == 0 ? REGISTRY.memberCount() : s.homes)) _nextStep();
    }

    /// @notice A seated home's curve for the interval that starts at `time`. The step's first home names it.
    function bid(uint32 step, uint32 day, uint40 time, bytes32 nextKey, uint256 lowRungs, uint256 highRungs)
        external
        onlyMember
    {
        Seat storage mine = _hear(step, day, time);
        mine.bidStep = step;
        mine.bidDigest = bytes16(keccak256(abi.encode(lowRungs, highRungs)));
        _seatNext(mine, nextKey);
        unchecked {
            _sums[0] += lowRungs;
            _sums[1] += highRungs;
        }
        if (_status.heard == _status.homes) _close();
    }

    /// @notice Gives up a seat whose key is lost, so that the others need not wait for the deadline.
    function abstain(uint32 step, uint32 day, uint40 time) external onlyMember {
        _hear(step, day, time).step = 0;
        _status.incomplete = true;
        if (_status.heard == _status.homes) _close();
    }

    /// @notice Acts on a passed deadline: the homes that were heard go on without the rest.
    function expire(uint32 step) external {
        Status storage s = _status;
        require(REGISTRY.mayTransact(msg.sender), NotMember(msg.sender));
        require(step == s.step, WrongStep(step, s.step));
        require(block.timestamp > s.deadline, TooEarly(s.deadline));
        if (s.phase == Phase.Spoilt) return _gather(s.homes);
        require(s.phase == Phase.Bidding || s.next >= SMALLEST_GROUP, TooFewHomes(s.next));
        _nextStep();
    }

    /// @notice After a spoilt step, a home shows the aggregator what lay beneath its mask.
    function prove(uint32 step, bytes calldata proof) external onlyMember {
        Status storage s = _inStep(step, Phase.Spoilt);
        Seat storage mine = _seats[msg.sender];
        require(mine.bidStep == step && mine.step > step, NotSeated(msg.sender));
        require(proof.length <= MAX_PROOF_BYTES, WrongLength(proof.length, MAX_PROOF_BYTES));
        mine.step = 0;
        ++s.heard;
        emit Proved(step, msg.sender, proof);
    }

    /// @notice Bars for an hour the homes that proved no honest bid. The others gather and clear again.
    function exclude(uint32 step, address[] calldata homes) external onlyAggregator {
        Status storage s = _inStep(step, Phase.Spoilt);
        for (uint256 i = 0; i < homes.length; ++i) {
            _seats[homes[i]].barredUntil = uint40(block.timestamp + BARRED_SECONDS);
            emit Barred(homes[i], block.timestamp + BARRED_SECONDS);
        }
        _gather(homes.length < s.homes ? s.homes - uint24(homes.length) : 0);
    }

    function status() external view returns (Status memory) {
        return _status;
    }

    /// @notice The latest price. Earlier ones are in the logs alone.
    function clearing() external view returns (Clearing memory) {
        return _clearing;
    }

    function seat(address home) external view returns (Seat memory) {
        return _seats[home];
    }

    /// @notice The keys at these indices of the present roster.
    function keys(uint24[] calldata indices) external view returns (bytes32[] memory found) {
        found = new bytes32[](indices.length);
        for (uint256 i = 0; i < indices.length; ++i) {
            found[i] = _keys[_status.step % 2][indices[i]];
        }
    }

    function _hear(uint32 step, uint32 day, uint40 time) private returns (Seat storage mine) {
        Status storage s = _inStep(step, Phase.Bidding);
        mine = _seats[msg.sender];
        require(mine.step == step, NotSeated(msg.sender));
        require(s.heard == 0 ? _isDue(day, time) : day == s.day && time == s.time, WrongInterval(day, time));
        if (s.heard++ != 0) return mine;
        s.day = day;
        s.time = time;
        s.deadline = uint40(block.timestamp + _terms[day].waitSeconds);
        emit Advanced(step, s.phase);
    }

    function _seatNext(Seat storage mine, bytes32 key) private {
        mine.step = _status.step + 1;
        mine.index = _status.next++;
        _keys[mine.step % 2][mine.index] = key;
        _nextDigest = keccak256(abi.encode(_nextDigest, key));
    }

    /// @dev Never reverts, whatever the sums: that would blame the last home for another's rubbish.
    function _close() private {
        Status storage s = _status;
        if (s.incomplete || s.day <= sharedDay) return _nextStep();
        (int256[16] memory net, bool possible) = _sum();
        if (possible) {
            _publish(net);
            return _nextStep();
        }
        s.phase = Phase.Spoilt;
        s.heard = 0;
        s.deadline = uint40(block.timestamp + 2 * uint256(_terms[s.day].waitSeconds));
        emit Advanced(s.step, s.phase);
    }

    function _publish(int256[16] memory net) private {
        Status storage s = _status;
        VerticalMarket.Tariff memory offer = _vertical().tariff(s.day);
        uint256 slot = (s.time - offer.start) / (60 * uint256(offer.slotMinutes));
        (uint256 importWatts, uint256 exportWatts) = _limits(s.day, slot, s.time);
        int256 position = Ladder.balance(
            net, int256((importWatts * offer.slotMinutes) / 60), int256((exportWatts * offer.slotMinutes) / 60)
        );
        int256[16] memory rungs = Ladder.prices(
            offer.vertical ? offer.feedInPrice[slot] : int64(0), int256(offer.energyPrice[slot]) - _terms[s.day].fee
        );
        int64 price = Fixed.clamp64(Ladder.priceAt(rungs, position));
        _clearing = Clearing(s.time, int64(position), price, s.homes, s.changed ? s.time : _clearing.changedAt);
        s.changed = false;
        emit Cleared(s.day, _clearing, Ladder.priceAt(net, position));
    }

    function _nextStep() private {
        Status storage s = _status;
        if (s.next < SMALLEST_GROUP) return _gather(0);
        if (s.phase == Phase.Bidding && (s.incomplete || s.heard != s.homes || s.next != s.homes)) s.changed = true;
        s.digest = _nextDigest;
        _begin(Phase.Bidding, s.step + 1, s.next);
    }

    /// @dev Skipping a step's number voids every seat.
    function _gather(uint24 awaited) private {
        _status.changed = true;
        _begin(Phase.Gathering, _status.step + 2, awaited);
    }

    function _begin(Phase phase, uint32 step, uint24 homes) private {
        Status storage s = _status;
        (s.phase, s.step, s.homes) = (phase, step, homes);
        (s.heard, s.next, s.incomplete) = (0, 0, false);
        // Until a home is heard. It lets newcomers past a roster of which nobody is left.
        s.deadline = uint40(block.timestamp + 2 * INTERVAL);
        delete _sums;
        emit Advanced(step, phase);
    }

    function _inStep(uint32 step, Phase phase) private view returns (Status storage s) {
        s = _status;
        require(step == s.step, WrongStep(step, s.step));
        require(s.phase == phase, WrongPhase(s.phase));
    }

    /// @dev Intervals are counted from the start of each slot. Any that were missed are skipped.
    function _isDue(uint32 day, uint256 time) private view returns (bool) {
        if (_terms[day].waitSeconds == 0 || day <= sharedDay || time <= _clearing.time) return false;
        bool current = time <= block.timestamp + CLOCK_TOLERANCE && block.timestamp < time + INTERVAL;
        if (!current && !_terms[day].simulatedClock) return false;
        VerticalMarket.Tariff memory offer = _vertical().tariff(day);
        uint256 slotSeconds = 60 * uint256(offer.slotMinutes);
        return time >= offer.start && time < offer.start + slotSeconds * offer.energyPrice.length
            && ((time - offer.start) % slotSeconds) % INTERVAL == 0;
    }

    function _sum() private view returns (int256[16] memory net, bool possible) {
        uint256 word = 0;
        possible = true;
        for (uint256 k = 0; k < Ladder.RUNGS; ++k) {
            if (k % 8 == 0) word = _sums[k / 8];
            unchecked {
                net[k] = int32(uint32(word));
                word = (word - uint256(net[k])) >> 32;
            }
            if (Fixed.abs(net[k]) > MAX_HOME_WH * int256(uint256(_status.homes))) possible = false;
            if (k > 0 && net[k] > net[k - 1]) possible = false;
        }
    }
}
