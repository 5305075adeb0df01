"""Questions that take several runs, or more load flows than a result holds."""
