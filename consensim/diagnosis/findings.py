"""What a diagnosis's trials show, as plain data and in a few sentences."""

from dataclasses import dataclass, field

from agent.errors import counted, join_some
from consensim.diagnosis.bench import Attempt
from consensim.diagnosis.not_a_number import Birth
from consensim.reports.wording import listed
from consensim.results.commands import Invocation
from consensim.results.documents import Diagnosis, DiagnosisTrial

NOT_A_NUMBER = "not-a-number"
UNKNOWN = "unknown"
MOST_OTHER_CURES = 3
MOST_KEYS_TRIED = 8


@dataclass
class Evidence:
    left_out: list[str]
    unchanged: Attempt | None = None  # the scenario as it is, where something was left out
    birth: Birth | None = None
    first: list[Attempt] = field(default_factory=list)  # a cure among these names the cause, before any other
    attempts: list[Attempt] = field(default_factory=list)  # the others, with the likeliest cause first
    remedies: list[Attempt] = field(default_factory=list)

    @property
    def all(self) -> list[Attempt]:
        return [*self.first, *self.attempts]

    @property
    def cure(self) -> Attempt | None:
        """The one that names the cause. A fault comes before a parameter, which only makes up for it."""
        cures = [attempt for attempt in self.all if attempt.cures]
        if self.birth:
            cures = [attempt for attempt in cures if attempt.change.key == "run.step"]
        if not cures:
            return None
        leading = cures[0]
        if not leading.succeeds and leading.change.key == "run.duration":  # which has only shown another failure
            leading = next((attempt for attempt in cures if attempt.succeeds), leading)
        alike = [attempt for attempt in cures if attempt.change.key == leading.change.key]
        return next((attempt for attempt in alike if attempt.succeeds), leading)


def conclude(evidence: Evidence, invocation: Invocation | None, *, is_complete: bool) -> Diagnosis:
    cure = evidence.cure
    remedies = [attempt for attempt in evidence.remedies if attempt.succeeds]

    def command_of(attempt: Attempt) -> str | None:
        verb = "run" if attempt.change.settings else "analyse"  # only the flow changes no key
        return invocation.command(verb, attempt.change.settings) if invocation else None

    sentences = [_on_the_cause(evidence, cure), _on_other_cures(evidence, cure), _on_remedies(evidence)]
    if evidence.left_out:
        sentences.append(f"The trials ran on the batch engine, without {listed(evidence.left_out)}.")
    if not is_complete:
        sentences.append("Some trials did not fit into the budget.")
    return {
        "cause": cure.change.key if cure else NOT_A_NUMBER if evidence.birth else UNKNOWN,
        "message": " ".join(filter(None, sentences)),
        "command": command_of(cure) if cure else None,
        "trials": [_described(attempt) for attempt in evidence.all],
        "remedies": [attempt.change.value for attempt in remedies],
        "remedy_command": command_of(remedies[0]) if remedies else None,
        "complete": is_complete,
        "left_out": evidence.left_out,
        "not_a_number": evidence.birth._asdict() if evidence.birth else None,
    }


def _described(attempt: Attempt) -> DiagnosisTrial:
    change = attempt.change
    return {
        "key": change.key,
        "value": change.value,
        "status": attempt.status.value,
        "cures": attempt.cures,
        "settings": dict(change.settings),
    }


def _on_the_cause(evidence: Evidence, cure: Attempt | None) -> str:
    if cure:
        return f"The cause is {cure.change.key}: {cure.change.words} the run ends {cure.status}."
    if birth := evidence.birth:
        return (
            f"The cause is {NOT_A_NUMBER}: step {birth.step:,} of agent {birth.agent} turned ordinary numbers into a "
            f"part '{birth.part}' that is not finite. A division by zero does that, and so does a root or a "
            "logarithm of a negative number."
        )
    if evidence.unchanged and not evidence.all:
        return f"The cause is {UNKNOWN}: the scenario by itself ends {evidence.unchanged.status}."
    if not evidence.all:
        return f"The cause is {UNKNOWN}: no trial could be made."
    keys = list(dict.fromkeys(attempt.change.key for attempt in evidence.all))
    trials = counted(len(evidence.all), "trial")
    return f"The cause is {UNKNOWN}: no change of {join_some(keys, MOST_KEYS_TRIED)} cured it, in {trials}."


def _on_other_cures(evidence: Evidence, cure: Attempt | None) -> str:
    others: dict[str, str] = {}
    for attempt in evidence.all:
        if cure and attempt.succeeds and attempt.change.key not in (cure.change.key, "links", "events"):
            others.setdefault(attempt.change.key, attempt.change.words.rstrip(","))
    if not others:
        return ""
    also = "also " if cure and cure.succeeds else ""
    return f"It {also}succeeds {', or '.join(list(others.values())[:MOST_OTHER_CURES])}."


def _on_remedies(evidence: Evidence) -> str:
    names = [attempt.change.value for attempt in evidence.remedies if attempt.succeeds]
    return f"With nothing else changed, {listed(names)} succeed{'s' * (len(names) == 1)}." if names else ""
