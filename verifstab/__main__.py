"""`python -m verifstab`."""

from verifstab.cli.main import main

if __name__ == "__main__":
    main()
