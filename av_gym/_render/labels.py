"""Users' text in a small space."""


def shortened(text: object, width: int) -> str:
    """At most `width` characters, with an ellipsis for what is cut. Paths and settings differ most at their ends."""
    whole = " ".join(str(text).split())
    if len(whole) <= width:
        return whole
    tail = (width - 1) // 2
    return whole[: width - 1 - tail] + "…" + whole[len(whole) - tail :]
