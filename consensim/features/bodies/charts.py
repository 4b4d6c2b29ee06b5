"""The bodies' outputs and inputs against time."""

from agent.stages.bodies import INPUT, OUTPUT
from consensim.reports.agent_lines import recorded_chart
from consensim.reports.style import Chart
from consensim.reports.time_axis import along
from consensim.results.run_data import RunData


def charts(in_time: RunData, x_axis: str) -> list[Chart]:
    result = along(in_time, x_axis)
    return [
        recorded_chart(result, OUTPUT, name=OUTPUT, title="Outputs y", meaning="the output of each body"),
        recorded_chart(result, INPUT, name=INPUT, title="Inputs u", meaning="the input of each body"),
    ]
