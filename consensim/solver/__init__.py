"""The central solver: the optimum that every distance is measured from."""
