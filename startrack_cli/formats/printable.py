"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Spell out control characters and stray bytes, which a file's name may hold."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
