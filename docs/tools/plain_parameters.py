"""An extension for mkdocstrings, which lists parameters without their types and defaults.

Where one entry of a docstring covers several parameters, it would give them all the type and default of the first.
The signature above the list has the right defaults.
"""

import griffe


class PlainParameters(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        for section in obj.docstring.parsed if obj.docstring else ():
            if section.kind in ("parameters", "attributes"):
                for entry in section.value:
                    entry.annotation = entry.value = None
