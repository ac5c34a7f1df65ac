"""`python -m k2remos`."""

from k2remos.cli.main import main

if __name__ == "__main__":
    main()
