"""What a program can rely on, as a list of facts for each name, command, simulator and setting.

A later version may add facts, and must keep those of a release. To freeze a release, run this file
with that release's Python in its checkout, and save what it prints.
"""

import inspect
import json
import re
from pathlib import Path
from pkgutil import resolve_name

import typer

# The import paths that the manual gives. The result classes are not for users to construct.
CALLED = {
    "quickflex_core": "Dispatcher Offer RegionTracker apply_values compare disaggregate find_region"
    " inspect_grid power_flow prepare_grid read_forecast rival_region solve_dispatch to_pandapower"
    " track",
    "quickflex_core.dispatch": "CentralOpf Feeder GroupOffer StorageOffer",
    "quickflex_core.formulations.network": "constraint_power_balance constraint_thermal_limit"
    " expression_terminal_power variable_series_power variable_voltage voltage_product",
    "quickflex_core.formulations.radial": "cone_slack constraint_angles constraint_voltage_drop"
    " require_radial variable_current_squared",
    "quickflex_core.formulations.phases": "PhaseModel Phasor",
    "quickflex_core.formulations.traits": "traits",
    "quickflex_scenarios": "load_results load_scenario plot_region run_scenario run_study"
    " write_report",
    "quickflex_agents.wire": "Client",
    "quickflex_agents.simulators": "connect_dso",
    "quickflex_agents.dso": "DsoAgent",
    "quickflex_agents.tso": "TsoAgent",
    "quickflex_agents.feeder": "PhysicalFeeder",
}
RECEIVED = {
    "quickflex_core": "Comparison Conditions Disaggregation Dispatch Forecast Grid InfeasibleError"
    " InputError PowerFlow Region SolveError",
    "quickflex_core.dispatch": "Exchange Redispatch",
    "quickflex_scenarios": "RunError Scenario",
    "quickflex_agents.wire": "Keys RegionMessage Reply",
}
SIMULATORS = ("dso:DsoSimulator", "feeder:FeederSimulator", "tso:TsoSimulator")
SETTINGS = ("quickflex_scenarios:Scenario", "quickflex_scenarios.study.schema:StudyFile")


def surface():
    facts = {}
    for names, is_called in ((CALLED, True), (RECEIVED, False)):
        for path in (f"{module}:{name}" for module in names for name in names[module].split()):
            thing = resolve_name(path)
            facts[path] = list(_arguments(thing)) if is_called else []
            if inspect.isclass(thing):
                facts[path] += _members(thing)
    app = typer.main.get_command(resolve_name("quickflex_scenarios.cli.main:app"))
    facts["quickflex"] = list(_flags(app))
    facts |= {f"quickflex {name}": list(_flags(each)) for name, each in app.commands.items()}
    for name in SIMULATORS:
        simulator = resolve_name(path := f"quickflex_agents.simulators.{name}")
        facts[path] = [*_arguments(simulator), *_models(simulator)]
    facts |= {f"keys of {path}": list(_keys(resolve_name(path))) for path in SETTINGS}
    return {subject: sorted(set(found)) for subject, found in facts.items()}


def _arguments(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"(needs {', '.join(p.name for p in named if p.default is p.empty) or 'nothing'})"
    for position, each in enumerate(named):
        if each.kind is not each.KEYWORD_ONLY:
            yield f"({each.name} at {position})"
        if isinstance(each.default, bool | int | float | str | None):
            yield f"({each.name}={each.default!r})"
        elif each.default is not each.empty:
            yield f"({each.name}=...)"


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("quickflex")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(cls, Exception):
        yield from (f"is a {base.__name__}" for base in cls.__mro__[1:-1])
    for name in names - {"model_config"}:
        if not name.startswith("_") or name in ("__len__", "__iter__", "__enter__"):
            yield f".{name}"
            member = getattr(cls, name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from (f".{name}{fact}" for fact in _arguments(member))


def _flags(command):
    required = [each.opts[0] for each in command.params if each.required]
    yield f"needs {', '.join(required) or 'nothing'}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for position, each in enumerate(arguments):
        yield f"argument {position} takes {'many' if each.nargs < 0 else 'one'}"
    for each in command.params:
        if each not in arguments:
            takes = "nothing" if each.is_flag else "many" if each.multiple else "one"
            for flag in (*each.opts, *each.secondary_opts):
                yield f"{flag} takes {takes}, by default {each.default}"


def _models(simulator):
    for name, model in simulator.MODELS.items():
        yield from (f"{name} {role} {each}" for role in ("params", "attrs") for each in model[role])


def _keys(settings):
    """Each key's path from the top of the file, through tables and lists of tables."""
    for name, field in settings.model_fields.items():
        yield name
        for table in _tables(field.annotation):
            yield from (f"{name}.{key}" for key in _keys(table))


def _tables(annotation):
    if hasattr(annotation, "model_fields"):
        yield annotation
    for each in getattr(annotation, "__args__", ()):
        yield from _tables(each)


def _promised(facts):
    """Without the fields and methods that the manual's code never names."""
    manual = "".join(page.read_text(encoding="utf-8") for page in Path("docs").glob("*.md"))
    code = " ".join(found[2] for found in re.finditer(r"(`+)(.+?)\1", manual, re.S))
    words = set(re.findall(r"\w+", code))

    def is_promised(subject, fact):
        member = re.match(r"\.([a-z]\w*)", fact)
        if subject.endswith(":Conditions"):
            # Its other fields only share their names with a forecast's columns.
            return fact in (".positions", ".step_minutes")
        # The manual offers the agents as plain classes, which needs all their methods.
        return not member or member[1] in words or subject.endswith(("Agent", "PhysicalFeeder"))

    return {key: [fact for fact in facts[key] if is_promised(key, fact)] for key in facts}


if __name__ == "__main__":
    print(json.dumps(_promised(surface()), indent=1))
