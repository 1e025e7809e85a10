"""What is said of results and models. A report is a list of blocks, which `plain` and `html` lay out."""
