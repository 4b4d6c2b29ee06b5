"""Each agent's charge against time."""

from consensim.features.battery.stage import CHARGE

from consensim.reports.agent_lines import recorded_chart
from consensim.reports.style import Chart
from consensim.reports.time_axis import along
from consensim.results.run_data import RunData


def charts(result: RunData, x_axis: str) -> list[Chart]:
    meaning = "the joules that each agent has left"
    return [recorded_chart(along(result, x_axis), CHARGE, name="battery", title="Batteries", meaning=meaning)]
