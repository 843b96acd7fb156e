"""The `dehum` command."""

import typer

app = typer.Typer(no_args_is_help=True, add_completion=False)


@app.callback()
def _root() -> None:
    """Take mains hum out of ECG."""


@app.command()
def serve(host: str | None = None, port: int | None = None, workers: int | None = None) -> None:
    """Start the web service."""
    from dehum.server import serve

    serve(host=host, port=port, workers=workers)


def main() -> None:
    app()
