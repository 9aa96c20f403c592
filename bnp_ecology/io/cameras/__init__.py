"""Detection histories from camera traps: Camtrap DP, and camtrapR's record and station tables."""
