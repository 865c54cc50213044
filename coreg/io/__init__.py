"""Scans, landmarks, corpora and run folders."""
