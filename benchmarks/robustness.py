"""Prints the robustness table: python benchmarks/robustness.py [FOLDER WITH THE TWO DATA FILES]"""

import sys
from pathlib import Path

from cases import cases, run_case

import consensim


def cell(result: consensim.Result) -> str:
    if result.status == "converged":
        return f"t = {result.settling_time:.0f}"
    return "diverges" if result.status == "diverged" else f"{result.optimality_error:.1g} off"


def main(data: Path | None) -> int:
    if data is None:
        print("No data folder was given, so the two rows on measured data are left out.", file=sys.stderr)
    print("| Case | `adaptive` | `robust` | `robust` ends within |\n|---|---|---|---|")
    missed = []
    for case in cases(data):
        adaptive, robust = run_case(case, "adaptive"), run_case(case, "robust")
        end = f"{robust.optimality_error:.0e} at t = {robust.summary['time']:g}"
        print(f"| {case.name} | {cell(adaptive)} | {cell(robust)} | {end} |", flush=True)
        if not (robust.optimality_error <= 1e-6 and (robust.settling_time or 0) <= case.budget):
            missed.append(case.name)
    for name in missed:
        print(f"robust missed its budget: {name}", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve() if sys.argv[1:] else None))
