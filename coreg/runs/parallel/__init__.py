"""Run tasks in parallel, in local processes or on a cluster. It knows nothing of their content."""
