"""The stated limits. Input past one is refused before any work starts."""

from agent.errors import InputError

SCENARIO_BYTES = 16 * 2**20
DATA_BYTES = 128 * 2**20
AGENTS = {"batch": 5000, "mqtt": 200}
LINKS = 250_000
DIMENSION = 1000
INEQUALITIES = 20_000  # in all the constraints. A box has one for each finite bound, and an equality two.
CURVES = 500  # those of them that are neither linear nor a ball
STEPS = 10**9
SAMPLES = 100_000
TRACE_ROWS = 10**7
READING_ROWS = 3 * 10**7  # in one file. A year of one-minute readings for 20 agents has a third of that.
READING_BYTES = 2 * 2**30
ID_LENGTH = 200
START_SIZE = 1e9
DRAWN_NUMBERS = 10**7
DATA_NUMBERS = 10**8  # of a sparse file, once its zeros are filled in
MEMORY_BYTES = 8 * 2**30
BYTES_PER_DATUM = 32  # the scenario, the solver and the engine each hold a copy, and a step works on another
MINIBATCH = 10**5
REQUIREMENTS = 100
SWEEP_RUNS = 100_000
STUDY_RUNS = 100_000
FAULTS_IN_A_TRIAL = 20  # outages, and likewise crashes, in one run of a stress test


def at_most(count: float, limit: float, what: str, fix: str) -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are past the limit of {limit:,.0f}. {fix}")


def within_memory(needed_bytes: float, fix: str) -> None:
    if needed_bytes > MEMORY_BYTES:
        raise InputError(
            f"the run would need about {needed_bytes / 2**30:,.1f} GiB, past the limit of {MEMORY_BYTES // 2**30} GiB. "
            f"{fix}"
        )
