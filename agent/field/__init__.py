"""An agent as a node in the field: it has no launcher, no shared clock and no end."""
