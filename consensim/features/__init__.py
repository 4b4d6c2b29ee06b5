"""The optional features, a folder each. agent/features.py lists them, and says what a folder holds."""
