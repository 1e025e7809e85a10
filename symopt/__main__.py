"""`python -m symopt`."""

from symopt.cli import main

if __name__ == "__main__":
    main()
