"""Questions that take many runs: curves, quantiles and designs."""
