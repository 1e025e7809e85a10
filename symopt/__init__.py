"""symopt: from a written objective to its minimum."""
