"""How names are compared, so that case, spacing and punctuation do not matter."""

import re
import unicodedata


def fold(name: object) -> str:
    """Return the form in which 'Roe seine', 'ROE_SEINE' and 'roe-seine' are the same."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_-]+", "_", text.strip().lstrip("'"))
