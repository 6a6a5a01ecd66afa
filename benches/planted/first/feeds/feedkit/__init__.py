"""Imports suppliers' price feeds."""
