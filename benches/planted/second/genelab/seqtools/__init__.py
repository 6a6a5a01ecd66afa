"""Sequences, their storage and their analysis."""
