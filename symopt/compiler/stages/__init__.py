"""The kinds of stage. Each gives its own steps of every sweep, its own derivatives and its own costs."""
