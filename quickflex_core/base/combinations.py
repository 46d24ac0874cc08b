"""The one table of the keys that do not work everywhere. docs/combinations.md is made from it."""

from __future__ import annotations

from collections.abc import Collection
from enum import StrEnum
from typing import Any, NamedTuple

from quickflex_core.errors import InputError


class Where(StrEnum):
    """The settings in which a key may fail. Schemes and formulations are known by their traits."""

    NO_REGION = "in a mode that offers no region"
    NO_SEARCH = "in a mode that neither offers a region nor plans storage over a look-ahead"
    NO_PLAN = "in a mode that does not plan storage"
    NO_TARIFF = "in a mode that needs no tariff"
    FIXED = "in a mode that sets it itself"
    NEEDS_A_RUN = "in a mode that is not one region answered by one set point"
    SERVICE = "in the services `dso` and `tso`"
    SERVICE_OF_A_RUN = "in a service, if it is not one region answered by one set point"
    STUDY = "in a study"
    YARDSTICK = "in a study, where it names one of the yardsticks"
    ALL_CONNECTED = "where every DSO has its own `connect`"
    TRANSMISSION = "in a transmission grid"
    TSO = "in [tso]"
    DC = 'in a "dc" dispatch'
    UNDER_DC = 'in a DSO under a "dc" dispatch'
    FOLLOWS = 'with voltage = "follows"'
    HULL = 'with region = "hull"'
    INEXACT = "with a formulation that is not exact, unless `region` is given"
    BALANCED_GRID = "in a balanced grid"
    BALANCED_MODEL = "in a formulation that does not model the phases"
    NO_CLOCK = "in a single region, which follows no stored energy"
    RIVAL = "with a rival `--method`"
    NO_RIVAL = "without a rival `--method`"
    NOT_RANDOM = "without `--method monte-carlo`"


class Rule(NamedTuple):
    """Keys that get a notice, or a `refusal`, in a setting or without any of some other keys."""

    keys: str
    where: Where | tuple[str, ...]
    refusal: str = ""
    notice: str = "`{key}` has no effect {where}"

    @property
    def place(self) -> str:
        """Where it holds, in words."""
        if isinstance(self.where, Where):
            return self.where
        return "without " + " or ".join(f"`{key}`" for key in self.where)


_WIDTHS = ("load", "generation", "cop", "voltage")
_PLACES = "connect simulators scheduler"
_FOR_FEEDERS = "for a distribution grid"

# The first rule that fits a key holds.
RULES = (
    Rule("outside", Where.NEEDS_A_RUN, 'an outside TSO needs mode = "coordinated", not "{mode}"'),
    Rule("mode", Where.SERVICE_OF_A_RUN, 'a service needs mode = "coordinated", not "{mode}"'),
    Rule(
        "mode",
        Where.YARDSTICK,
        'a study needs mode = "coordinated", or a scheme of your own; it adds the yardsticks',
    ),
    Rule(
        f"outside {_PLACES}",
        Where.STUDY,
        "a study runs every agent itself, so it takes neither [tso.outside] nor `connect`, "
        "`simulators` or `scheduler`. Give --scheduler to use other machines.",
    ),
    Rule("margin", Where.HULL, 'a margin shrinks the firm region: remove it, or region = "hull"'),
    Rule(
        "margin",
        Where.INEXACT,
        "{grid}: a margin shrinks the firm region, and {formulation} offers the hull: "
        'choose an exact formulation, or set region = "firm"',
    ),
    Rule("voltage", Where.UNDER_DC, 'voltage = "follows" needs the voltages of an "ac" dispatch'),
    Rule("vm_pcc_pu", Where.TRANSMISSION, f"{{grid}}: vm_pcc_pu is {_FOR_FEEDERS}"),
    Rule(
        "slack_limits pcc_min_p_mw pcc_max_p_mw pcc_min_q_mvar pcc_max_q_mvar",
        Where.TRANSMISSION,
        f"{{grid}}: limits at the PCC are {_FOR_FEEDERS}: remove {{key}}",
    ),
    Rule("controls", Where.TRANSMISSION, f"{{grid}}: controls and on_off units are {_FOR_FEEDERS}"),
    Rule(
        "max_unbalance_percent",
        Where.BALANCED_GRID,
        "{grid} is balanced: max_unbalance_percent needs an OpenDSS feeder",
    ),
    Rule("--firm --price", Where.RIVAL, "--firm and --price work only with --method quickflex"),
    Rule("--margin", Where.RIVAL, "--margin works only with --method quickflex"),
    Rule("--solves", Where.NO_RIVAL, "--solves is for a rival --method: QuickFlex stops at --tol"),
    Rule("--seed", Where.NOT_RANDOM),
    Rule("margin", Where.NO_REGION, notice="`margin` guards only the stores' deadlines {where}"),
    Rule("region priced", Where.NO_REGION),
    Rule("tol", Where.NO_SEARCH),
    Rule("formulation region tol priced copies margin", Where.FIXED),
    Rule("tariff_per_mwh", Where.NO_TARIFF),
    Rule(
        "look_ahead",
        Where.NO_PLAN,
        notice='mode = "{mode}" does not plan storage over the look-ahead',
    ),
    Rule(f"outside {_PLACES} agent_timeout_seconds", Where.SERVICE),
    Rule("agent_timeout_seconds", Where.STUDY),
    Rule("simulators scheduler", Where.ALL_CONNECTED),
    Rule("vm_min_pu vm_max_pu bus_limits_pu power_factor", Where.DC),
    Rule("max_unbalance_percent", Where.BALANCED_MODEL, notice="`{key}` limits no offer {where}"),
    Rule("max_unbalance_percent", Where.TRANSMISSION),
    Rule("errors.cop errors.voltage", Where.TSO),
    Rule("errors.voltage", Where.FOLLOWS),
    Rule("margin.cop", Where.NO_CLOCK),
    Rule("margin", tuple(f"margin.{key}" for key in _WIDTHS)),
    Rule("errors", tuple(f"errors.{key}" for key in _WIDTHS)),
    Rule("forecast_options", ("forecast", "series", "revisions", "actual")),
    Rule("vehicle_options", ("vehicles",)),
    Rule("load_flexibility", ("flexible",)),
    Rule("generator_share generators_at_primary", ("generators",)),
    Rule("power_factor", ("flexible", "generators")),
)


def given_keys(table: Any) -> set[str]:
    """The keys of some settings that are not at their defaults, nested ones as `margin.load`."""
    given = set()
    for key in getattr(table, "model_fields_set", ()):
        value, field = getattr(table, key), type(table).model_fields[key]
        default = field.get_default(call_default_factory=True)
        if value is not None and (default is None or value != default):
            given |= {key, *(f"{key}.{nested}" for nested in given_keys(value))}
    return given


def judge(given: Collection[str], *settings: Where | bool | None, **names: str) -> dict[str, str]:
    """Raise the refusal of any given key, or else return the notice of each that has one.

    Write a setting as `condition and Where.X`. `names` fill the messages.
    """
    notices: dict[str, str] = {}
    for rule in RULES:
        is_setting = isinstance(rule.where, Where)
        if rule.where in settings if is_setting else set(rule.where).isdisjoint(given):
            for key in (key for key in rule.keys.split() if key in given):
                text = (rule.refusal or rule.notice).format(key=key, where=rule.place, **names)
                if rule.refusal:
                    raise InputError(text)
                notices.setdefault(key, text)
    return notices
