"""Why a run failed, found by running it again with one thing changed at a time."""
