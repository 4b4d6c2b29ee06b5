"""The link model, applied by the receiver on both engines and under both clocks."""
