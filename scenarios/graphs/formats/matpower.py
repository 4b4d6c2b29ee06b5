"""A MATPOWER case as a graph: an agent for each bus, and a two-way link for each line in service."""

from scenarios.graphs.listing import GraphFormat, Link, Listing, check_counts
from scenarios.tables.matpower import BRANCH_FROM, BRANCH_TO, bus_id, is_matpower, read_case


def read(text: str) -> Listing:
    case = read_case(text)
    check_counts(len(case.buses), len(case.branches))
    links = [
        Link(bus_id(cells[BRANCH_FROM]), bus_id(cells[BRANCH_TO]), {}, both_ways=True, place=f"row {line}")
        for line, cells in case.branches
    ]
    return Listing(links, list(case.buses), case.notes)


FORMAT = GraphFormat("matpower", (), is_matpower, read)
