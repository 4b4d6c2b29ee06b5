"""The convex sets that s must lie in, the penalty on ‖s‖₁, and minimising a quadratic under both."""
