"""`python -m dehum` is the `dehum` command."""

from dehum.cli import main

main()
