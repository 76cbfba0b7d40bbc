"""`python -m pdnet` is the same as `pdnet`, for launchers such as torchrun."""

from pdnet.cli import main

if __name__ == "__main__":
    main()
