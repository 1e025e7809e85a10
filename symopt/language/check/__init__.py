"""From the syntax tree to a problem: names, shapes, subscripts, starts and bounds."""
