"""The quality of a slot's reading: measured, official, or estimated for one of several causes."""

from enum import IntEnum


class Quality(IntEnum):
    """The numbers are stored and sent, so they never change."""

    MEASURED = 0
    SILENT = 1
    PARTIAL = 2
    SPREAD = 3
    FROZEN = 4
    RESTART = 5
    UNIT = 6
    IMPOSSIBLE = 7
    LIMITED = 8
    OFFICIAL = 255

    @property
    def is_estimate(self) -> bool:
        return self in _CAUSES

    @property
    def cause(self) -> str:
        return _CAUSES[self][0]

    @property
    def advice(self) -> str:
        """The cause and its fix, to end a message with."""
        return "{}. {}.".format(*_CAUSES[self])


_CAUSES = {
    Quality.SILENT: ("no readings arrived", "Check the meter, its link and the home's agent"),
    Quality.PARTIAL: ("import or export was unavailable", "Check that sensor"),
    Quality.SPREAD: (
        "readings were missing, so the total's rise is spread over their time",
        "If it recurs, check the meter's link, and send `time` with each total",
    ),
    Quality.FROZEN: ("the meter's total was frozen", "Restart its reader, unless the home's power was off"),
    Quality.RESTART: ("the meter's total fell, as with a new meter", "If it is not new, check its reader"),
    Quality.UNIT: ("the readings look like Wh, and are divided by 1,000", "Send kWh"),
    Quality.IMPOSSIBLE: ("a reading was impossibly large", "Check the meter's unit, and `connection_kw`"),
    Quality.LIMITED: (
        "the power was above `connection_kw`, and is counted up to it",
        "Raise it for the aggregator and all homes",
    ),
}
