"""A study's report, with the paragraph of methods that a paper needs."""

from dataclasses import replace

from agent.errors import counted
from consensim.reports.pages import Page
from consensim.reports.wording import ShownTable, key_in_words, listed
from consensim.studies import tables
from consensim.studies.documents import StudyContext, StudySummary, TuningRules
from consensim.studies.figures import study_charts
from consensim.studies.measures import heading_of
from consensim.studies.tuning import Interval


def study_page(summary: StudySummary, context: StudyContext) -> Page:
    page = Page(
        about="A study of methods under conditions.", charts=study_charts(summary, context), setup=context["setup"]
    )
    if not summary["cells"]:
        return page
    commands = [[cell["condition"], cell["method"], cell["command"]] for cell in summary["cells"] if cell["command"]]
    header = ["condition", "method", "the command for its first seed"]
    return replace(
        page,
        opening_table=tables.shown_table(summary),
        notes=tables.notes_on(summary, tables.PLAIN),
        sections=[("Methods", methods_in_words(summary))],
        tables=[ShownTable("Repeat a cell", tables.RUNS, header, commands)] if commands else [],
    )


def methods_in_words(summary: StudySummary) -> str:
    libraries = listed([f"{name} {version}" for name, version in summary["versions"].items()])
    algorithms = {cell["method"]: cell["algorithm"] for cell in summary["cells"] if cell["algorithm"]}
    methods = [
        name if algorithms.get(name, name) == name else f"{name} ({algorithms[name]})" for name in summary["methods"]
    ]
    conditions = summary["conditions"]
    sentences = [
        f"All runs were simulated by consensim {summary['version']} on its batch engine, with {libraries}.",
        f"We compared {listed(methods)}, under {counted(len(conditions), 'condition')}: {listed(conditions)}.",
        f"Each pair was run on {_seeds_in_words(summary['seeds'])}.",
        "For a seed, every method met the same random faults.",
    ]
    if summary["tuning"]:
        sentences += _tuning_in_words(summary, summary["tuning"])
    sentences += [
        f"We report medians with distribution-free intervals, whose confidence is {summary['confidence']:.1%}.",
        "No run was left out: one that diverged, or has no value of a measure, counts as worse than all the rest.",
        "A method is marked as best only where it beats each other one in a two-sided sign test on the paired seeds, "
        "at the level of 5%.",
    ]
    return " ".join(sentences)


def _tuning_in_words(summary: StudySummary, rules: TuningRules) -> list[str]:
    where = f"once, under {rules['on']}" if rules["on"] else "for each condition"
    aim = (
        f"{'maximise' if rules['maximises'] else 'minimise'} the median {heading_of(rules['measure'], with_unit=False)}"
    )
    sentences = [
        f"Methods with ranges were tuned {where}, to {aim}. Each search had {rules['trials']} trials, "
        f"on {_seeds_in_words(summary['tuning_seeds'])}, which the table does not use."
    ]
    for method in summary["methods"]:
        if not (searches := [tuning for tuning in summary["tunings"] if tuning["method"] == method]):
            sentences.append(f"{method} was not tuned.")
            continue
        ranges = [_range_in_words(Interval(key, low, high)) for key, (low, high) in searches[0]["ranges"].items()]
        tuned_under = {tuning["condition"] for tuning in searches}
        cells = [cell for cell in summary["cells"] if cell["method"] == method and cell["condition"] in tuned_under]
        found = [f"{tables.tuned_in_words(cell, tables.PLAIN)} under {cell['condition']}" for cell in cells]
        sentences.append(f"For {method} we searched {listed(ranges)}, and found {'; '.join(found)}.")
    if any(cell["at_edge"] for cell in summary["cells"]):
        sentences.append(f"A value with a {tables.AT_EDGE} is at the end of its range, so a better one may lie beyond.")
    return sentences


def _range_in_words(interval: Interval) -> str:
    scale = " on a logarithmic scale" if interval.is_logarithmic else ""
    return f"{key_in_words(interval.key)} from {interval.low:g} to {interval.high:g}{scale}"


def _seeds_in_words(seeds: list[int]) -> str:
    return f"the seed {seeds[0]}" if len(seeds) == 1 else f"the {len(seeds)} seeds from {seeds[0]} to {seeds[-1]}"
