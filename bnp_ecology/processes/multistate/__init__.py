"""Multi-state capture-recapture."""
