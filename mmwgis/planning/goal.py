"""Refuse goals that contradict themselves, before any work, and say which settings are idle."""

from mmwgis._report import warn
from mmwgis.errors import SettingError
from mmwgis.scenario.allocators import check_at_hand
from mmwgis.scenario.section import same_value
from mmwgis.scenario.settings import PlanSettings, Scenario


def check_goal(scenario: Scenario) -> None:
    """Raise a `SettingError` unless the settings ask for one plan that can be sought."""
    plan = scenario.plan
    limited = plan.count is not None or plan.budget is not None
    if plan.target is None and not limited:
        raise SettingError(
            "plan needs a goal: --count N for the best N stations, --target SHARE for the fewest "
            "that cover that share, or --budget COST."
        )
    if plan.target is not None and limited:
        raise SettingError(
            f"--target and {'--budget' if plan.count is None else '--count'} contradict each "
            "other: one fixes the coverage, the other what is spent on it. Give one."
        )
    if plan.target is None and (plan.target_of != "outdoors" or plan.minimize != "count"):
        option = "--target-of" if plan.target_of != "outdoors" else "--minimize"
        raise SettingError(f"{option} needs a --target. Give one, or leave {option} out.")
    if (
        (costly := cost_option(plan))
        and scenario.candidates.file is None
        and scenario.costs.site is None
    ):
        raise SettingError(
            f"{costly} needs prices. Add --set costs.site=PRICE, or give --candidates with a "
            "column `cost`."
        )
    if scenario.tracing.paths is not None:
        raise SettingError("plan traces its candidates itself. Leave out --paths (tracing.paths).")
    if plan.objective == "capacity" and not (
        scenario.users.file is not None or scenario.users.density_per_km2
    ):
        raise SettingError("--objective capacity needs users. Raise --ue-density or give --users.")
    if scenario.homes.mount and scenario.demand.file is not None:
        raise SettingError(
            "--homes and --demand contradict each other: one weighs buildings, the other outdoor "
            "cells. Give one. Buildings get their weights from homes.file."
        )
    if scenario.homes.mount and plan.objective == "capacity":
        raise SettingError(
            "--objective capacity is for users, and --homes for homes passed. Plan for the homes, "
            "then run with their homes.csv as --users to see the throughput."
        )
    check_at_hand(scenario.allocation.allocator, "A plan needs")
    _warn_of_idle(scenario)


def cost_option(plan: PlanSettings) -> str | None:
    """Return the option that makes the candidates' costs matter, if one does."""
    if plan.budget is not None:
        return "--budget"
    return "--minimize cost" if plan.minimize == "cost" else None


def _warn_of_idle(scenario: Scenario) -> None:
    def changed(name: str) -> list[str]:
        section = getattr(scenario, name)
        fields = type(section).model_fields
        return [
            f"{name}.{key}" for key, value in section if not same_value(value, fields[key].default)
        ]

    kinds = dict.fromkeys(("candidates.mast_m", "candidates.apart_m"), "roofs")
    kinds |= dict.fromkeys(("roads.file", "roads.reach_m"), "corners")
    own = {*kinds, "candidates.on", "candidates.approach_m"}
    on = () if scenario.candidates.file is not None else scenario.candidates.on
    for key, kind in kinds.items():
        if kind not in on and key in changed(key.partition(".")[0]):
            warn(f"{key} has no effect without --candidates {kind}.")
    for name in ("candidates", "keep_out", "demand", "roads"):
        if getattr(scenario, name).file is None and (keys := sorted(set(changed(name)) - own)):
            warn(f"{keys[0]} has no effect without --{name.replace('_', '-')}.")
    for key in ("plan.drops", "plan.moves"):
        if scenario.plan.objective != "capacity" and key in changed("plan"):
            warn(f"{key} has no effect without --objective capacity.")
