"""The methods only iterate, and say why they stopped."""
