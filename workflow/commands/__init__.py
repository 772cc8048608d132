"""One module for each command of `dmc`. Its `main(arguments)` returns the exit status."""
