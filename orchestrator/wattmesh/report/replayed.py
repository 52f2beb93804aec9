"""The part of a page that shows a replay: what each home would really pay."""

import numpy as np

from wattmesh.replaying.result import WAYS, ReplayResult
from wattmesh.report.analysis import merge_warnings
from wattmesh.report.findings import DeviceRecord, HomeBills, ReplayFindings
from wattmesh.report.timelines import timelines_of


def replay_findings(result: ReplayResult) -> ReplayFindings:
    slots = [day.slots for day in result.days]
    street = {way: np.concatenate([day.street_kw(way) for day in result.days]) for way in WAYS}
    kw = {
        f"{way}_{direction}": np.maximum(sign * street[way], 0)
        for way in WAYS
        for direction, sign in (("import", 1), ("export", -1))
    }
    if limits := [day.limits for day in result.days if day.limits]:
        by_direction = zip(("import", "export"), np.hstack(limits), strict=True)
        kw |= {f"limit_{direction}": most for direction, most in by_direction if np.isfinite(most).all()}
    discomfort = {way: result.discomfort(way) for way in WAYS}
    owners = {
        home for day in result.days for home, own in day.alone.items() if own.devices or own.net_kwh.min() < 0
    }
    return ReplayFindings(
        scenario=result.scenario,
        currency=result.currency,
        synthetic=result.synthetic,
        first_day=slots[0].date,
        last_day=slots[-1].date,
        history_days=result.history_days,
        measurement=result.measurement,
        on_chain=result.options.chain,
        homes=[
            HomeBills(
                id=home,
                owns_equipment=home in owners,
                discomfort=discomfort["live"][home] - discomfort["alone"][home],
                **bills._asdict(),
            )
            for home, bills in result.homes.items()
        ],
        devices=tuple(map(DeviceRecord.model_validate, result.devices)),
        foresight=result.bills["foresight"],
        peak_kw={name: float(values.max()) for name, values in kw.items()},
        timelines=timelines_of(slots, {}, kw, highest=True),
        warnings=merge_warnings({"tem": result.warnings}),
    )
