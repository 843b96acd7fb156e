"""Write openapi/openapi.json from the routes and the option models."""

import json
from pathlib import Path

from dehum.server import create_app

TARGET = Path(__file__).parent.parent / "openapi" / "openapi.json"

if __name__ == "__main__":
    text = json.dumps(create_app().openapi(), indent=2, ensure_ascii=False)
    TARGET.write_text(text + "\n", encoding="utf-8")
