"""---
title: Changelog
---"""

from pathlib import Path

text = Path("CHANGELOG.md").read_text(encoding="utf-8")
print(text.partition("\n")[2].replace("](nbs/", "]("))
