"""An algorithm as a dynamical system: its rest point, its linearised step, its answer to a kick, and its flow."""
