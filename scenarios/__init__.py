"""From what a user writes to what each agent is told.

A scenario passes through three forms:

1. `WrittenScenario` holds its keys as they were written, and the files that it names.
2. `CheckedScenario` holds the same keys once each has been checked by itself.
3. `RunSetup` holds the graph and one agent for each agent, once the keys have been checked together.
"""
