"""`python -m app.cli`, for when the `seepline` script is not on the PATH."""

from app.cli import main

if __name__ == "__main__":
    main()
