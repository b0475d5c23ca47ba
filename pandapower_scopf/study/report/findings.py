"""What a study found, added up over its steps. Each table has the most important row first.

It is empty if the study did not keep the table that it rests on, or is from a release that lacked a column.
"""

import numpy as np
import pandas as pd

from ...net.tables import numbers
from ...report.instructions import BEFORE_ANY_OUTAGE
from ...report.phrases import SAME_PRICE, Tables, by_size, counted
from ...report.sections import FREQUENCY
from ...report.summary.coverage import failed
from ...report.summary.limits import nominal_overloads
from ...report.tables import GIVEN_UP
from ...report.tables.commitment import at_a_loss
from ...report.tables.instructions import MOVE, SHED
from ...report.tables.remedies import moved_from_schedule
from .view import STORAGE, StudyView


def _worst_each(rows: pd.DataFrame, keys: list[str], size: str, *summed: str) -> pd.DataFrame:
    """For each value of the keys, the row with the largest ``size``, with the sums of ``hours`` and other columns."""
    rows, totals = by_size(rows, size), ["hours", *summed]
    sums = rows.groupby(keys, dropna=False)[totals].transform("sum")
    return rows.assign(**{column: sums[column] for column in totals}).drop_duplicates(keys)


def _failing(view: StudyView) -> pd.DataFrame:
    """The worst are those that lack reserve, by what they lose, and then those that add most to an overload."""
    if (rows := view.rows("res_scopf_contingency")) is None:
        return pd.DataFrame()
    rows = rows[failed(rows["status"]) | rows["status"].isin(GIVEN_UP)]
    short_mw = np.abs(numbers(rows, "lost_p_mw")) * (rows["status"] == "short of reserve")
    order = np.lexsort((-numbers(rows, "overload_mw"), -numbers(rows, "added_overload_mw"), -short_mw))
    rows = rows.iloc[order].assign(gravity=np.arange(len(rows), 0, -1))
    return rows.assign(reason=rows.get("reason", rows["status"]).fillna(rows["status"]))


def unsecured_outages(view: StudyView) -> pd.DataFrame:
    rows = _failing(view)
    return _worst_each(rows, ["name", "status"], "gravity") if len(rows) else rows


def unsecured_steps(view: StudyView) -> pd.DataFrame:
    """In the order of time, each with ``why``."""
    runs, causes = view.runs, [[] for _ in view.when]  # type: ignore[var-annotated]
    if (rows := view.rows("res_scopf_branch", "limit_percent")) is not None:
        for row in nominal_overloads(rows[rows["overload_mw"] > 0]).drop_duplicates("step").itertuples():
            causes[row.step].append(f"before any outage, {row.text}")
    if len(failing := _failing(view)):
        counts = failing["step"].value_counts()
        for row in failing.drop_duplicates("step").itertuples():
            given_up = ", which was given up" if row.status in GIVEN_UP else ""
            others = f"; {counted(counts[row.step] - 1, 'more outage')} not secured" if counts[row.step] > 1 else ""
            causes[row.step].append(f"after losing {row.name}{given_up}, {row.reason}{others}")
    stated = runs["reason"].where(~runs["solved"], runs["warnings"]).replace("", "a limit is passed")
    why = ["; ".join(found) or otherwise for found, otherwise in zip(causes, stated, strict=True)]
    verdict = runs["status"].where(~runs["solved"], "not secure").str.replace("_", " ")
    return runs.assign(when=view.when, verdict=verdict, why=why)[~runs["secure"]]


def output(view: StudyView, by: str | None) -> pd.DataFrame:
    power = view.output(by)
    energy = power.mul(view.hours, axis=0).sum()
    figures = {"energy_mwh": energy, "share": 100 * energy / (energy.clip(lower=0).sum() or np.nan)}
    return pd.DataFrame(figures | {"lowest_mw": power.min(), "highest_mw": power.max()}).reset_index(names="name")


def units(view: StudyView) -> pd.DataFrame:
    """The committable ones, from the greatest loss to the greatest margin."""
    if (rows := view.rows("res_scopf_commitment", "revenue")) is None:
        return pd.DataFrame()
    each = pd.DataFrame(
        {
            "hours": rows["hours"] * rows["on"],
            "starts": rows["started"].astype(int),
            "revenue": rows["hours"] * rows["revenue"],
            "cost": rows["hours"] * rows["cost"],
            "start_cost": rows["start_cost"],
        }
    )
    table = each.groupby(rows["name"], sort=False).sum(min_count=1)
    if view.is_redispatch:
        return table.reset_index()
    table["margin"] = table["revenue"] - table["cost"] - table["start_cost"]
    return table.sort_values("margin", kind="stable").reset_index()


def losing_units(view: StudyView) -> pd.DataFrame:
    """Over the steps in which each runs at a loss, with what keeps it on in them."""
    rows = view.rows("res_scopf_commitment", "revenue")
    if rows is None or view.is_redispatch or (rows := at_a_loss(rows)).empty:
        return pd.DataFrame()
    rows = rows.assign(loss=rows["loss"] * rows["hours"])
    table = rows.groupby("name")[["hours", "loss"]].sum()
    limits = by_size(rows.groupby(["name", "kept_on_by"], as_index=False)["hours"].sum(), "hours")
    texts = limits["kept_on_by"] + limits["hours"].map(" ({:,.4g} h)".format).astype(object)
    table["kept_on_by"] = texts.groupby(limits["name"]).agg(lambda each: "; ".join(each.head(3)))
    return by_size(table, "loss").reset_index()


def storages(view: StudyView) -> pd.DataFrame:
    energy = view.by_element(STORAGE, "p_mw").mul(view.hours, axis=0)
    charge = view.by_element(STORAGE, "soc_percent").reindex(columns=energy.columns)
    figures = {"charged_mwh": energy.clip(lower=0).sum(), "discharged_mwh": (-energy).clip(lower=0).sum()}
    figures |= {"lowest": charge.min(), "highest": charge.max(), "last": charge.iloc[-1]}
    return by_size(pd.DataFrame(figures), "discharged_mwh").reset_index(names="name")


def prices(view: StudyView) -> pd.DataFrame:
    price = view.prices()
    mean = price.mul(view.hours, axis=0).sum() / price.notna().mul(view.hours, axis=0).sum()
    table = pd.DataFrame({"mean": mean, "lowest": price.min(), "highest": price.max()})
    if len(table) > 1 and (price.max(axis=1) - price.min(axis=1)).max() <= SAME_PRICE * price.abs().max(axis=None):
        table = table.head(1).set_axis(["every bus"])
    return table.sort_values("mean", ascending=False, kind="stable").reset_index(names="name")


def frequency(view: StudyView) -> pd.DataFrame:
    """The worst of each figure."""
    worst = [
        by_size(view.worst_of_outages(column), "size").head(1).assign(column=column, figure=name)
        for column, name in FREQUENCY.items()
    ]
    found = [row for row in worst if (row["size"] > 0).any()]
    return pd.concat(found) if found else pd.DataFrame()


def branches(view: StudyView) -> pd.DataFrame:
    if (rows := view.rows("res_scopf_branch", "limit_use_percent")) is None:
        return pd.DataFrame()
    rows = rows.dropna(subset=["limit_use_percent"])
    rows = rows.assign(use=rows["limit_use_percent"].round(2), binding_h=rows["hours"] * rows["binding"].astype(bool))
    worst = _worst_each(rows, ["name"], "use", "binding_h")
    return worst.sort_values(["use", "binding_h"], ascending=False, kind="stable")


def limits(view: StudyView) -> pd.DataFrame:
    """Each with the ``saving`` that one more MW of room would bring over the whole study."""
    if (rows := view.rows("res_scopf_constraint")) is None:
        return pd.DataFrame()
    rows = rows.assign(saving=rows["shadow_price"] * rows["hours"])
    return by_size(_worst_each(rows, ["name", "contingency_name", "state"], "shadow_price", "saving"), "saving")


def redispatch(view: StudyView) -> pd.DataFrame:
    if (rows := view.rows("res_scopf_redispatch")) is None:
        return pd.DataFrame()
    rows = moved_from_schedule(rows)
    energy = rows["delta_p_mw"] * rows["hours"]
    rows = rows.assign(
        raised_mwh=energy.clip(lower=0), lowered_mwh=(-energy).clip(lower=0), cost=rows["cost"] * rows["hours"]
    )
    return _worst_each(rows, ["name"], "delta_p_mw", "raised_mwh", "lowered_mwh", "cost")


def actions(view: StudyView) -> pd.DataFrame:
    """Each element's action before or after each outage, as it is in the step in which it is largest."""
    if (rows := view.rows("res_scopf_action")) is None:
        return pd.DataFrame()
    rows = rows[(rows["contingency"] >= 0) | (rows["delta_shift_degree"] != 0)]
    rows = rows.assign(outage="outage " + rows["contingency"].astype(str))
    if (outages := view.rows("res_scopf_contingency")) is not None:
        names = outages.set_index(["step", "contingency"])["name"]
        rows["outage"] = names.reindex(pd.MultiIndex.from_frame(rows[["step", "contingency"]])).to_numpy()
    rows.loc[rows["contingency"] < 0, "outage"] = BEFORE_ANY_OUTAGE
    rows["action"] = rows["action"].mask(rows["action"] == MOVE, np.where(rows["delta_p_mw"] > 0, "raise", "lower"))
    rows["size"] = rows["delta_p_mw"].fillna(rows["delta_shift_degree"]).fillna(0.0)
    table = _worst_each(rows, ["outage", "name", "action"], "size")
    by_outage = table.assign(shed=table["action"] == SHED).groupby("outage")[["shed", "hours"]].transform("max")
    order = np.lexsort(
        (-table["hours"], table["outage"], -by_outage["hours"], ~by_outage["shed"], table["contingency"] >= 0)
    )
    return table.iloc[order]


def hardest_plans(view: StudyView) -> Tables | None:
    """Each outage that needs action, in the snapshot that sheds most or else is most loaded, as if in one run."""
    outages = view.rows("res_scopf_contingency", "actions")
    actions = view.rows("res_scopf_action", "instruction")
    if outages is None or actions is None:
        return None
    outages = outages[outages["actions"] > 0].round({"shed_mw": 6, "max_loading_percent": 2})
    outages = outages.sort_values(["shed_mw", "max_loading_percent", "moved_mw"], ascending=False, kind="stable")
    outages = outages.drop_duplicates("name").reset_index(drop=True)
    chosen = outages[["step", "contingency"]].reset_index(names="position")
    actions = actions.merge(chosen, on=["step", "contingency"])
    return {
        "res_scopf_contingency": outages.assign(name=outages["name"] + " at " + outages["when"]),
        "res_scopf_action": actions.assign(contingency=actions["position"]),
    }
