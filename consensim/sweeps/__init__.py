"""Many runs on the batch engine: grids and margins."""
