"""Objectives with kinks."""
