"""Where randomness goes on, an error stops falling without coming to rest. Its size then is the noise floor."""

from consensim.analysis.verdicts.assessment import Assessment
from scenarios.links.trial import draws_at_random


def noise_floor(run: Assessment) -> float | None:
    """Gives the error's root mean square over the last fifth, if that is a floor."""
    if run.outcome.ending != "finished" or run.setup.moves or not sources_of_noise(run):
        return None
    floor = run.trends.floors[run.row]
    has_settled = run.settling_step is not None and not run.setup.judge
    return None if floor is None or has_settled or run.at_rest else floor


def sources_of_noise(run: Assessment) -> list[str]:
    """Names the randomness that is still at work at the end of the run."""
    setup = run.setup

    def work_out() -> list[str]:
        last_settings = [link.faults_at(run.last_step - 1) for link, _ in setup.links]
        sources = {
            "mini-batches": setup.spec.minibatch,
            "gradient noise": setup.spec.gradient_noise,
            "noise on the links": any(faults["noise"] for faults in last_settings),
            "dropout": any(faults["dropout"] for faults in last_settings),
            "random timing": any(agent.has_random_timing and agent.pace < 1 for agent in setup.agents),
            "the algorithm's own draws": draws_at_random(setup.brief),
        }
        return [name for name, is_at_work in sources.items() if is_at_work]

    return setup.for_all_seeds(("noise", run.last_step), work_out)
