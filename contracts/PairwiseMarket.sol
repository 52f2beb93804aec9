// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Ledger} from "./Ledger.sol";
import {CommunityPart} from "./lib/CommunityPart.sol";
import {DayMarket} from "./lib/DayMarket.sol";
import {Fixed} from "./lib/Fixed.sol";
import {MemberRegistry} from "./MemberRegistry.sol";
import {VerticalMarket} from "./VerticalMarket.sol";

/// @title The smart-contract task of Yang and Wang (2021): ADMM over the trade of every pair of homes
/// @notice A submission is the home's sale to each peer in each slot, peers in roster order, in clear.
/// The two duals of a pair start equal and the paper's update keeps them so, which leaves
///     trade = (lowOffer - highOffer) / 2,    price = price - rho * (lowOffer + highOffer) / 2,
/// where "low" is the home with the lower index and `trade` is its sale. A pair is updated when its second
/// offer arrives, so no transaction does more than one home's share of a round.
contract PairwiseMarket is DayMarket {
    using Fixed for int256;

    struct Pair {
        int64 lowOffer;
        int64 highOffer;
        int64 trade;
        /// Relative to the start price, so that a new attempt has nothing to write.
        int64 priceChange;
    }

    /// @dev The round's worst values so far.
    struct Residuals {
        int128 gap;
        int128 movement;
    }

    mapping(uint32 day => mapping(uint16 attempt => mapping(uint256 pair => Pair[300] slots))) private _pairs;
    mapping(uint32 day => Residuals residuals) private _residuals;

    event PeerPayment(uint32 indexed day, address indexed home, int256 earned, int256 balancing);

    constructor(MemberRegistry registry) CommunityPart(registry) {}

    /// @notice Bills homes for their public answer to the grid and for their peer trades.
    function settle(uint32 day, address[] calldata homes, bool last) external onlyAggregator {
        Ledger ledger = _settling(day, last);
        VerticalMarket vertical = _vertical();
        int64[] memory peerPrice = vertical.peerPrice(day);
        for (uint256 i = 0; i < homes.length; ++i) {
            (int256 earned, int256 balancing) = _earnings(day, homes[i], peerPrice);
            emit PeerPayment(day, homes[i], earned, balancing);
            ledger.bill(day, homes[i], int192(vertical.answerOf(day, homes[i]).charge - earned - balancing), 0);
        }
    }

    /// @return packed rho; then, for each peer and slot, the home's agreed sale and the pair's price.
    function signal(uint32 day, uint256 index) external view override returns (bytes memory packed) {
        Status memory s = _status[day];
        int64[] memory start = _terms[day].startPrice;
        packed = new bytes(8 + 16 * (uint256(s.homes) - 1) * s.slots);
        Fixed.store(packed, 0, _rho(day));
        uint256 cursor = 1;
        for (uint256 peer = 0; peer < s.homes; ++peer) {
            if (peer == index) continue;
            Pair[300] storage slots = _between(day, index, peer);
            for (uint256 t = 0; t < s.slots; ++t) {
                Pair memory pair = slots[t];
                Fixed.store(packed, cursor++, index < peer ? pair.trade : -pair.trade);
                Fixed.store(packed, cursor++, (int256(start[t]) + pair.priceChange).clamp64());
            }
        }
    }

    function protocol() external pure override returns (string memory) {
        return "pairwise";
    }

    function _restart(uint32 day) internal override {
        delete _residuals[day];
    }

    function _absorb(uint32 day, uint256 index, bytes calldata offers) internal override returns (bytes24) {
        Status memory s = _status[day];
        uint256 expected = 8 * (uint256(s.homes) - 1) * s.slots;
        require(offers.length == expected, WrongLength(offers.length, expected));
        Residuals memory worst = _residuals[day];
        int256 rho = _rho(day);
        uint256 cursor = 0;
        for (uint256 peer = 0; peer < s.homes; ++peer) {
            if (peer == index) continue;
            bool second = _seats[day][_roster[day][peer].home].heardAtStep == s.step;
            Pair[300] storage slots = _between(day, index, peer);
            for (uint256 t = 0; t < s.slots; ++t) {
                Pair memory pair = slots[t];
                if (index < peer) pair.lowOffer = Fixed.read(offers, cursor++);
                else pair.highOffer = Fixed.read(offers, cursor++);
                if (second) _update(pair, rho, worst);
                slots[t] = pair;
            }
        }
        _residuals[day] = worst;
        return 0;
    }

    function _endRound(uint32 day) internal override returns (Verdict) {
        Status storage s = _status[day];
        Terms storage limits = _terms[day];
        // A home's offers differ from its agreed trades by at most half the widest gap, times its peers.
        int256 imbalance = (int256(_residuals[day].gap) * int256(uint256(s.homes) - 1)) / 2;
        int256 spread = _residuals[day].movement;
        delete _residuals[day];
        emit RoundEnded(day, s.round, imbalance, spread);
        return imbalance <= limits.energyTolerance && spread <= limits.priceTolerance ? Verdict.Stop : Verdict.Continue;
    }

    function _smallestGroup() internal pure override returns (uint256) {
        return 2;
    }

    /// @return earned The agreed trades at the peer price. Each pair's two terms cancel exactly.
    /// @return balancing What the home planned to sell beyond those trades, which the pool buys at the
    /// clearing price. The stop test keeps it under the energy tolerance.
    function _earnings(uint32 day, address home, int64[] memory peerPrice)
        private
        view
        returns (int256 earned, int256 balancing)
    {
        Status memory s = _status[day];
        uint256 number = _seats[day][home].number;
        if (s.phase != Phase.Agreed || number == 0) return (0, 0);
        uint256 index = number - 1;
        int64[] memory start = _terms[day].startPrice;
        for (uint256 peer = 0; peer < s.homes; ++peer) {
            if (peer == index) continue;
            Pair[300] storage slots = _between(day, index, peer);
            for (uint256 t = 0; t < s.slots; ++t) {
                Pair memory pair = slots[t];
                int256 clearing = (int256(start[t]) + pair.priceChange).clamp64();
                int256 sold = index < peer ? pair.trade : -pair.trade;
                earned += sold * (peerPrice.length == 0 ? clearing : peerPrice[t]);
                balancing += ((index < peer ? pair.lowOffer : pair.highOffer) - sold) * clearing;
            }
        }
    }

    function _between(uint32 day, uint256 a, uint256 b) private view returns (Pair[300] storage) {
        return _pairs[day][_status[day].attempt][a < b ? (a << 24) | b : (b << 24) | a];
    }

    function _rho(uint32 day) private view returns (int64) {
        Terms storage limits = _terms[day];
        if (!limits.fadingRho) return limits.rho;
        return int64(Fixed.max(1, limits.rho / (int256(uint256(_status[day].round)) + 1)));
    }

    function _update(Pair memory pair, int256 rho, Residuals memory worst) private pure {
        int256 gap = int256(pair.lowOffer) + pair.highOffer;
        int64 trade = ((int256(pair.lowOffer) - pair.highOffer) / 2).clamp64();
        int256 movement = rho.mulTowardsZero(int256(trade) - pair.trade);
        pair.trade = trade;
        pair.priceChange = (pair.priceChange - rho.mulTowardsZero(gap) / 2).clamp64();
        worst.gap = int128(Fixed.max(worst.gap, gap.abs()));
        worst.movement = int128(Fixed.max(worst.movement, movement.abs()));
    }
}
