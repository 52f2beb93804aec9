// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Ledger} from "./Ledger.sol";
import {Anderson} from "./lib/Anderson.sol";
import {CommunityPart} from "./lib/CommunityPart.sol";
import {DayMarket} from "./lib/DayMarket.sol";
import {Exchange} from "./lib/Exchange.sol";
import {Fixed} from "./lib/Fixed.sol";
import {MemberRegistry} from "./MemberRegistry.sol";

/// @title The private smart-contract task: it adds up masked vectors, and learns only their sums
/// @notice A submission is a list of 256-bit words. Beneath the masks, each is a sum of signed numbers
/// shifted to their lanes, lowest first: four slots of net sale to a word, then two inner products to a
/// word. The masks cancel modulo 2^256 once every seated home has submitted.
/// Plans and meter readings reach the aggregator sealed, and only each home's daily total is billed in clear.
contract PooledMarket is DayMarket {
    struct Bill {
        address home;
        int192 amount;
        /// A salted digest of the lines behind the amount, which the home can check.
        bytes32 statement;
    }

    /// @dev 100 MWh in a slot. Masks that fail to cancel leave sums far beyond it.
    int256 private constant MAX_MEAN_SALE = 1e5 * Fixed.ONE;
    uint256 private constant MAX_SEALED_BYTES = 16_384;
    uint256 private constant MAX_WORDS = 78;

    mapping(uint32 day => uint256[MAX_WORDS] words) private _sums;
    mapping(uint32 day => Exchange.State state) private _states;
    mapping(uint32 day => mapping(address home => bytes32 digest)) private _commitments;
    mapping(uint32 day => mapping(address home => bool done)) private _reported;

    event Committed(uint32 indexed day, address indexed home, bytes32 commitment, bytes opening);
    event Reported(uint32 indexed day, address indexed home, bytes readings);

    error AlreadyCommitted(uint32 day, address home);
    error AlreadyReported(uint32 day, address home);
    error EmptyCommitment();

    constructor(MemberRegistry registry) CommunityPart(registry) {}

    /// @notice Binds a home to its plan, traded or stand-alone, once the bargaining is over.
    /// @param opening The plan behind the commitment, sealed to the aggregator.
    function commit(uint32 day, bytes32 commitment, bytes calldata opening) external onlyMember {
        _unsettled(day);
        require(commitment != 0, EmptyCommitment());
        require(_commitments[day][msg.sender] == 0, AlreadyCommitted(day, msg.sender));
        require(opening.length <= MAX_SEALED_BYTES, WrongLength(opening.length, MAX_SEALED_BYTES));
        _commitments[day][msg.sender] = commitment;
        emit Committed(day, msg.sender, commitment, opening);
    }

    /// @notice A home's meter readings for the day, sealed to the aggregator and signed by this transaction.
    function report(uint32 day, bytes calldata readings) external onlyMember {
        _unsettled(day);
        require(!_reported[day][msg.sender], AlreadyReported(day, msg.sender));
        require(readings.length <= MAX_SEALED_BYTES, WrongLength(readings.length, MAX_SEALED_BYTES));
        _reported[day][msg.sender] = true;
        emit Reported(day, msg.sender, readings);
    }

    function settle(uint32 day, Bill[] calldata bills, bool last) external onlyAggregator {
        Ledger ledger = _settling(day, last);
        for (uint256 i = 0; i < bills.length; ++i) {
            ledger.bill(day, bills[i].home, bills[i].amount, bills[i].statement);
        }
    }

    /// @notice Zero until the home has committed.
    function commitmentOf(uint32 day, address home) external view returns (bytes32) {
        return _commitments[day][home];
    }

    function hasReported(uint32 day, address home) external view returns (bool) {
        return _reported[day][home];
    }

    /// @return The same for every home; `Exchange` gives the layout.
    function signal(uint32 day, uint256) external view override returns (bytes memory) {
        return _states[day].signal;
    }

    function protocol() external pure override returns (string memory) {
        return "pooled";
    }

    /// @dev No mask is ever lifted to mend a round: the rest start again, from the last price.
    function _restart(uint32 day) internal override {
        Status memory s = _status[day];
        Terms storage limits = _terms[day];
        bytes memory last = _states[day].signal;
        bytes memory price = new bytes(8 * uint256(s.slots));
        for (uint256 t = 0; t < s.slots; ++t) {
            Fixed.store(price, t, s.attempt == 1 ? limits.startPrice[t] : int64(Fixed.load(last, Exchange.PRICE + t)));
        }
        _states[day] = Exchange.start(limits.rho, price, s.attempt > 1);
        if (s.attempt > 1) delete _sums[day];
    }

    /// @return A digest of the submission, against which the aggregator checks the home's opening.
    function _absorb(uint32 day, uint256, bytes calldata masked) internal override returns (bytes24) {
        uint256 words = _saleWords(day) + Anderson.DEPTH / 2;
        require(masked.length == 32 * words, WrongLength(masked.length, 32 * words));
        uint256[MAX_WORDS] storage sums = _sums[day];
        for (uint256 i = 0; i < words; ++i) {
            unchecked {
                sums[i] += uint256(bytes32(masked[32 * i:32 * i + 32]));
            }
        }
        return bytes24(keccak256(masked));
    }

    function _endRound(uint32 day) internal override returns (Verdict) {
        Exchange.Sums memory sums = _takeSums(day);
        Exchange.State memory state = _states[day];
        (int256 imbalance, int256 spread) = Exchange.residuals(state, sums);
        emit RoundEnded(day, _status[day].round, imbalance, spread);
        if (imbalance > MAX_MEAN_SALE || sums.products[0] < 0) return Verdict.Spoilt;
        Terms storage limits = _terms[day];
        bool stop = !state.warmUp && imbalance <= limits.energyTolerance && spread <= limits.priceTolerance;
        Exchange.advance(state, sums, stop);
        _states[day] = state;
        return stop ? Verdict.Stop : Verdict.Continue;
    }

    /// @dev With two, each home would learn the other's vector from the sum.
    function _smallestGroup() internal pure override returns (uint256) {
        return 3;
    }

    /// @dev Splits the summed words into their lanes, and clears them for the next round.
    function _takeSums(uint32 day) private returns (Exchange.Sums memory sums) {
        uint256[MAX_WORDS] storage words = _sums[day];
        uint256 saleWords = _saleWords(day);
        sums.homes = int256(uint256(_status[day].homes));
        sums.sold = new int256[](_status[day].slots);
        uint256 word = 0;
        unchecked {
            for (uint256 t = 0; t < sums.sold.length; ++t) {
                if (t % 4 == 0) word = words[t / 4];
                sums.sold[t] = int64(uint64(word));
                word = (word - uint256(sums.sold[t])) >> 64;
            }
            for (uint256 i = 0; i < Anderson.DEPTH; ++i) {
                if (i % 2 == 0) word = words[saleWords + i / 2];
                sums.products[i] = int128(uint128(word));
                word = (word - uint256(int256(sums.products[i]))) >> 128;
            }
        }
        for (uint256 i = 0; i < saleWords + Anderson.DEPTH / 2; ++i) {
            words[i] = 0;
        }
    }

    function _saleWords(uint32 day) private view returns (uint256) {
        return (uint256(_status[day].slots) + 3) / 4;
    }
}
