"""The folders below, joined: from text to a compiled model, and one solve of it."""
