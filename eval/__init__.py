"""The experiments behind docs/results.md. Run them with `make bench`."""
