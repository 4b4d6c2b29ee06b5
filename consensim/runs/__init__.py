"""`consensim run`: making one run, its summary, its result, its printed lines and its page."""
