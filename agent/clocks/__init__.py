"""When an agent process takes its steps, and on which frames."""
