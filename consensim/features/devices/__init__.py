"""Devices: agents whose states the user's own program computes, and whether those match the batch engine's."""
