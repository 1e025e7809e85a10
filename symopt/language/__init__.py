"""From text to a checked problem: parsing, names and shapes, data files."""
