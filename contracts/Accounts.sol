// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {EnergyToken} from "./EnergyToken.sol";
import {Ledger} from "./Ledger.sol";
import {CommunityPart} from "./lib/CommunityPart.sol";
import {MemberRegistry} from "./MemberRegistry.sol";

/// @title What homes owe or are owed besides their daily bills: corrections, payments, refunds and moves
/// @notice The ledger bills a home once a day and can debit nothing else. So a posting is pending until a daily
/// bill collects it, and a home's balance is its tokens, less its arrears, less what is pending. That holds
/// after every transaction, because a collection counts only once the ledger shows its bill.
contract Accounts is CommunityPart {
    enum Kind {
        Correction,
        Charge,
        Payment,
        Refund,
        Move
    }

    struct Posting {
        address home;
        /// What the home pays; below zero, what it gets.
        int128 amount;
        /// The day that it concerns.
        uint32 day;
        /// A digest, or a sealed message.
        bytes note;
    }

    struct Collection {
        address home;
        int128 amount;
    }

    struct Filing {
        /// Zero for what concerns all homes.
        address home;
        bytes data;
    }

    struct Account {
        bool listed;
        /// The day of the last collection, which `open` still includes.
        uint32 day;
        int192 open;
    }

    uint256 private constant MAX_NOTE_BYTES = 1024;
    uint256 private constant MAX_HOME_FILING_BYTES = 4096;

    /// @notice The key that took a home's place, and the reverse. Zero if there is none.
    mapping(address home => address next) public successor;
    mapping(address home => address previous) public predecessor;

    /// @notice The part of a home's bill for a day that is postings.
    mapping(uint32 day => mapping(address home => int128 amount)) public collected;

    mapping(bytes32 ref => uint256 blockPlusOne) private _postedAt;
    mapping(address home => Account account) private _accounts;
    address[] private _homes;

    event Posted(uint32 indexed day, address indexed home, bytes32 indexed ref, Kind kind, int128 amount, bytes note);
    event Collecting(uint32 indexed day, address indexed home, int128 amount);
    event Filed(uint32 indexed day, address indexed home, address sender, bytes data);
    event Moved(address indexed from, address indexed to);

    error AlreadyPosted(bytes32 ref);
    error NothingToPost();
    error NoteTooLong(uint256 length);
    error NotOwnFiling(address sender);
    error CannotMove(address from, address to);

    constructor(MemberRegistry registry) CommunityPart(registry) {}

    /// @notice Posts a batch, all or nothing. A reference counts once.
    /// @dev The pool pays credits out. So money paid in takes as many tokens there, which are first issued to
    /// this contract: issuing alone could not be told from a repeat.
    function post(bytes32 ref, Kind kind, Posting[] calldata postings) external onlyAggregator {
        require(_postedAt[ref] == 0, AlreadyPosted(ref));
        require(postings.length > 0, NothingToPost());
        _postedAt[ref] = block.number + 1;
        int256 total = 0;
        for (uint256 i = 0; i < postings.length; ++i) {
            Posting calldata posting = postings[i];
            require(REGISTRY.wasAdmitted(posting.home), NotMember(posting.home));
            require(posting.note.length <= MAX_NOTE_BYTES, NoteTooLong(posting.note.length));
            _listed(posting.home).open += posting.amount;
            total += posting.amount;
            emit Posted(posting.day, posting.home, ref, kind, posting.amount, posting.note);
        }
        if (kind == Kind.Payment && total < 0) {
            MemberRegistry.Parts memory parts = REGISTRY.parts();
            assert(EnergyToken(parts.token).transfer(parts.ledger, uint256(-total)));
        }
    }

    /// @notice Says how much each home's coming bill for `day` collects. It replaces a collection whose bill
    /// never came. It refuses no home, since the bills that follow it are already on their way.
    function collect(uint32 day, Collection[] calldata collections) external onlyAggregator {
        Ledger ledger = _ledger();
        for (uint256 i = 0; i < collections.length; ++i) {
            (address home, int128 amount) = (collections[i].home, collections[i].amount);
            if (ledger.entry(day, home).billed) continue;
            Account storage account = _accounts[home];
            if (ledger.entry(account.day, home).billed) account.open -= collected[account.day][home];
            else delete collected[account.day][home];
            account.day = day;
            collected[day][home] = amount;
            emit Collecting(day, home, amount);
        }
    }

    /// @notice Names the key that takes a removed home's place, and so owes the readings of its open days.
    function move(address from, address to) external onlyAggregator {
        require(
            REGISTRY.wasAdmitted(from) && !REGISTRY.isMember(from) && REGISTRY.isMember(to)
                && successor[from] == address(0) && successor[to] == address(0) && predecessor[to] == address(0),
            CannotMove(from, to)
        );
        successor[from] = to;
        predecessor[to] = from;
        _listed(from);
        emit Moved(from, to);
    }

    /// @notice Puts on record what a day's corrections rest on: late readings from a home, and official ones
    /// from the aggregator. A home files once in a call, and only for itself.
    function file(uint32 day, Filing[] calldata filings) external {
        if (!REGISTRY.isAggregator(msg.sender)) {
            require(REGISTRY.isMember(msg.sender), NotMember(msg.sender));
            require(filings.length == 1 && filings[0].home == msg.sender, NotOwnFiling(msg.sender));
            require(filings[0].data.length <= MAX_HOME_FILING_BYTES, NoteTooLong(filings[0].data.length));
        }
        for (uint256 i = 0; i < filings.length; ++i) {
            emit Filed(day, filings[i].home, msg.sender, filings[i].data);
        }
    }

    /// @notice The sum of a home's postings that no bill has collected yet.
    function pending(address home) external view returns (int256) {
        Account memory account = _accounts[home];
        int128 amount = collected[account.day][home];
        return amount != 0 && _ledger().entry(account.day, home).billed ? account.open - amount : account.open;
    }

    /// @notice Whether a reference has counted, and in which block.
    function postedAt(bytes32 ref) external view returns (bool posted, uint256 blockNumber) {
        return _postedAt[ref] == 0 ? (false, 0) : (true, _postedAt[ref] - 1);
    }

    /// @notice Every home that has had a posting, or has moved.
    function homes() external view returns (address[] memory) {
        return _homes;
    }

    function _listed(address home) private returns (Account storage account) {
        account = _accounts[home];
        if (!account.listed) {
            account.listed = true;
            _homes.push(home);
        }
    }

    function _ledger() private view returns (Ledger) {
        return Ledger(REGISTRY.parts().ledger);
    }
}
