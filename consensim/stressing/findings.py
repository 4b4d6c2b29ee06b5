"""What a campaign has found, as plain data and in a few sentences."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from agent.errors import counted, join_some, name_agents
from consensim.reports.wording import listed
from consensim.stressing.campaign import Campaign
from consensim.stressing.documents import Counterexample, SearchCounts, StressCheck, StressSubject, WeakPoint
from consensim.stressing.faults import PER_MILLE, Kind
from consensim.stressing.singles import largest_survived
from consensim.stressing.subject import LONGER
from consensim.stressing.trials import Trial, TrialOutcome
from scenarios.graphs.link_table import name_link

CONFIDENCE = 0.95
CATEGORIES_IN_WORDS = {
    "delay on one": "a delay on one link",
    "late link": "a link that starts late",
    "outage": "an outage",
    "crash": "a crash",
    "link lost": "the loss of a link for good",
    "agent lost": "the loss of an agent for good",
}


def describe_subject(campaign: Campaign) -> StressSubject:
    subject = campaign.subject
    setup = subject.setup
    largest = {kind: largest_survived(trials) for kind, trials in campaign.on_all.items()}
    found: StressSubject = {
        "settings": subject.settings,
        "algorithm": setup.spec.algorithm,
        "survived": campaign.survived,
        "message": "",
        "baseline": campaign.baseline.row if campaign.baseline else None,
        "budget": subject.budget.in_seconds(setup.spec.step_size),
        "largest_delay": setup.time_of(largest[Kind.DELAY]) if Kind.DELAY in largest else None,
        "largest_loss": largest[Kind.LOSS] / PER_MILLE if Kind.LOSS in largest else None,
        "weakest_link": _weakest([trial for trial in campaign.singles if trial.schedule[0].link]),
        "weakest_agent": _weakest([trial for trial in campaign.singles if trial.schedule[0].agent]),
        "search": count_search([campaign]),
        "least_margin": min((trial.row["least_margin"] for trial in _with_a_margin(campaign)), default=None),
        "agents": setup.graph.ids,
        "links": [list(pair) for pair in subject.pairs],
        "positions": {name: list(point) for name, point in setup.motion.starts.items()},
        "critical_links": subject.critical.named_links,
        "critical_agents": subject.critical.agents,
    }
    found["message"] = _message(campaign, found)
    return found


def describe_check(trial: Trial) -> StressCheck:
    (fault,) = trial.schedule
    return {
        "fault": trial.subject.in_words(trial.schedule),
        "kind": fault.category,
        "link": "*" if fault.is_everywhere else fault.link and name_link(fault.link),
        "agent": fault.agent,
        "faults": trial.subject.events(trial.schedule),
        "counts": trial.counts,
        "outcome": trial.outcome.value,
        "status": trial.status,
        "optimality_error": trial.row.get("optimality_error"),
        "consensus_error": trial.row.get("consensus_error"),
        "settling_time": trial.row.get("settling_time"),
        "least_margin": trial.row.get("least_margin"),
        "settings": trial.subject.settings,
    }


def describe_counterexample(trial: Trial) -> Counterexample:
    subject = trial.subject
    return {
        "file": None,
        "command": None,
        "status": trial.row["status"],
        "message": trial.row["message"],
        "fault": subject.in_words(trial.schedule),
        "faults": subject.events(trial.schedule),
        "overrides": subject.overrides(trial.schedule, longer=trial.ran_longer),
        "settings": subject.settings,
        "curve": trial.row["curve"],
        "least_margin": trial.row.get("least_margin"),
        "breached": _breached_in_words(trial),
        "diagnosis": None,
    }


def count_search(campaigns: Sequence[Campaign]) -> SearchCounts:
    """With several campaigns, it gives the highest of their bounds."""
    outcomes = Counter(trial.outcome for each in campaigns for trial in (*each.drawn, *each.varied))
    failed = [sum(trial.is_a_failure for trial in each.drawn) for each in campaigns]
    possible = [sum(trial.counts for trial in each.drawn) for each in campaigns]
    bounds = [failure_rate_bound(*pair) for pair in zip(failed, possible, strict=True) if pair[1]]
    return {
        "runs": outcomes.total(),
        "survived": outcomes[TrialOutcome.SURVIVED],
        "slow": outcomes[TrialOutcome.SLOW],
        "failed": outcomes[TrialOutcome.FAILED],
        "impossible": outcomes[TrialOutcome.IMPOSSIBLE],
        "random_runs": sum(possible),
        "random_failed": sum(failed),
        "failure_rate_bound": max(bounds, default=None),
    }


def failure_rate_bound(failed: int, runs: int) -> float:
    """Gives Clopper and Pearson's one-sided upper bound."""
    from scipy.special import betaincinv  # slow to import

    return 1.0 if failed == runs else float(betaincinv(failed + 1, runs - failed, CONFIDENCE))


def _breached_in_words(trial: Trial) -> list[str]:
    return [trial.subject.setup.requirements[place].holds for place in sorted(trial.breached)]


def _with_a_margin(campaign: Campaign) -> list[Trial]:
    trials = (*filter(None, [campaign.baseline]), *campaign.checks, *campaign.drawn, *campaign.varied)
    return [trial for trial in trials if trial.counts and trial.row.get("least_margin") is not None]


def _on_the_margins(campaign: Campaign) -> str:
    sentences = []
    for place, requirement in enumerate(campaign.subject.setup.requirements if _with_a_margin(campaign) else ()):
        assert campaign.baseline is not None
        nearest = min(_with_a_margin(campaign), key=lambda trial: trial.margin_of(place))
        margins = (nearest.margin_of(place), campaign.baseline.margin_of(place))
        if margins[0] == margins[1]:
            sentences.append(f"No fault lowered the margin of {requirement.holds} from {margins[0]:.3g}.")
        else:
            faults = nearest.subject.in_words(nearest.schedule)
            sentences.append(
                f"The margin of {requirement.holds} fell from {margins[1]:.3g} to {margins[0]:.3g}, under {faults}."
            )
    return "\n".join(sentences)


def _place(trial: Trial) -> str:
    (fault,) = trial.schedule
    return fault.agent or name_link(fault.link or ("", ""))


def _weakest(singles: list[Trial]) -> WeakPoint | None:
    """The one with the most failures, and of those the one whose worst fault did the most harm."""
    by_place = defaultdict[str, list[Trial]](list)
    for trial in singles:
        if trial.counts:
            by_place[_place(trial)].append(trial)
    if not by_place:
        return None

    def weakness(trials: list[Trial]) -> tuple[Any, ...]:
        return sum(trial.is_a_failure for trial in trials), sorted((trial.severity for trial in trials), reverse=True)

    name, trials = max(by_place.items(), key=lambda item: weakness(item[1]))
    worst = max(trials, key=lambda trial: trial.severity)
    fault = worst.subject.in_words(worst.schedule)
    if worst.outcome == TrialOutcome.SLOW:
        harm = "the agents are slow to arrive"
    elif worst.outcome == TrialOutcome.SURVIVED and worst.margins:
        margins = listed([f"{margin:.3g}" for margin in worst.margins])
        harm = f"the {'margins are' if len(worst.margins) > 1 else 'margin is'} {margins}"
    elif worst.outcome == TrialOutcome.FAILED or worst.recovery is None:
        harm = f"the run ends {worst.status}"
    else:
        harm = f"the agents need {worst.recovery:.3g} s{' more' * worst.schedule[0].is_timed} to settle"
    return {"name": name, "reason": f"with {fault}, {harm}"}


def _message(campaign: Campaign, found: StressSubject) -> str:
    if campaign.baseline is None:
        return "It has not been run yet."
    if not campaign.has_a_baseline:
        row = campaign.baseline.row
        return f"Even with no added fault the run ends {row['status']}, so nothing more was tried. {row['message']}"
    sentences = [
        _on_all_links(campaign, found),
        " ".join(filter(None, [*_on_single_faults(campaign), _on_sampling(campaign)])),
        _on_critical_parts(found),
        *(
            f"The weakest {part} is {point['name']}: {point['reason']}."
            for part, point in (("link", found["weakest_link"]), ("agent", found["weakest_agent"]))
            if point
        ),
        _on_the_search(found["search"]),
        _on_the_margins(campaign),
    ]
    if campaign.counterexamples:
        smallest = campaign.counterexamples[0]
        ending = f"breaches {listed(_breached_in_words(smallest))}" if smallest.breached else f"ends {smallest.status}"
        sentences.append(
            f"The smallest counterexample is {smallest.subject.in_words(smallest.schedule)}, which {ending}."
        )
    return "\n".join(filter(None, sentences))


def _on_all_links(campaign: Campaign, found: StressSubject) -> str:
    parts = []
    for kind, key in ((Kind.DELAY, "largest_delay"), (Kind.LOSS, "largest_loss")):
        if kind in campaign.on_all:
            size: Any = found.get(key)
            amount = f"{size:g} s" if kind == Kind.DELAY else f"{100 * size:g}%"
            words = (
                f"the budget's whole {kind} of {amount}"
                if size == found["budget"][kind]
                else f"a {kind} of up to {amount}"
            )
            parts.append(words if size else f"no added {kind}")
    return f"On all links at once it survives {' and '.join(parts)}." if parts else ""


def _on_single_faults(campaign: Campaign) -> list[str]:
    by_category = defaultdict[str, list[Trial]](list)
    for trial in campaign.singles:
        if trial.outcome != TrialOutcome.IMPOSSIBLE:
            by_category[trial.schedule[0].category].append(trial)
    survived: list[str] = []
    failed: list[str] = []
    slow: list[str] = []
    excused: list[str] = []
    for category, words in CATEGORIES_IN_WORDS.items():
        trials = by_category[category]
        outcomes = Counter(trial.outcome for trial in trials)
        if outcomes[TrialOutcome.FAILED]:
            (failed if trials[0].counts else excused).append(
                f"{words} ({outcomes[TrialOutcome.FAILED]} of {len(trials)})"
            )
        elif outcomes[TrialOutcome.SLOW]:
            slow.append(f"{words} ({outcomes[TrialOutcome.SLOW]} of {len(trials)})")
        elif trials:
            survived.append(words)
    forms = (
        ("Wherever it was tried, it survives {}.", survived),
        ("It fails under {}.", failed),
        (f"It is still approaching after {LONGER} times as long under {{}}.", slow),
        ("It fails under {}, which counts only with stress.permanent.", excused),
    )
    return [form.format(listed(items)) for form, items in forms if items]


def _on_sampling(campaign: Campaign) -> str:
    subject = campaign.subject
    faults = [trial.schedule[0] for trial in campaign.singles]
    tried = {
        "links": (len({fault.link for fault in faults} - {None}), len(subject.pairs)),
        "agents": (len({fault.agent for fault in faults} - {None}), len(subject.setup.agents)),
    }
    sampled = [f"{some} of the {every:,} {part}" for part, (some, every) in tried.items() if 0 < some < every]
    return f"Those are a seeded sample of {listed(sampled)}, which favours the critical ones." if sampled else ""


def _on_critical_parts(found: StressSubject) -> str:
    links = found["critical_links"]
    parts = [f"link{'s' * (len(links) > 1)} {join_some(links, 6)}"] if links else []
    parts += [name_agents(found["critical_agents"])] if found["critical_agents"] else []
    return f"No algorithm could survive losing any of these for good: {'; '.join(parts)}." if parts else ""


def _on_the_search(search: SearchCounts) -> str:
    bound = search["failure_rate_bound"]
    if bound is None:
        return ""
    slow = f", and {search['slow']:,} ran slow" if search["slow"] else ""
    tried = f"Of {counted(search['runs'], 'combination')} of faults, {search['failed'] or 'none'} failed{slow}."
    if bound == 1:  # all the random ones failed
        return tried
    proof = "" if search["failed"] else "That is no proof. "
    return (
        f"{tried} {proof}With {CONFIDENCE:.0%} confidence, at most {math.ceil(1000 * bound) / 10:g}% of faults "
        f"drawn like the {search['random_runs']:,} random ones would fail."
    )
