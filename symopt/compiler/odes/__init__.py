"""From a system of differential equations to its compiled rates, and to the events that feed them."""
