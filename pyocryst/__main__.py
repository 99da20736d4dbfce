"""`python -m pyocryst`."""

from pyocryst.cli.main import main

if __name__ == "__main__":
    main()
