import re
from collections import Counter

from forecaster.report.document import ASSETS, FORECASTS, SHARED


def test_no_two_scripts_of_a_page_declare_the_same_name():
    """They are joined into one script, in which a later function silently replaces an earlier one."""
    text = "\n".join((ASSETS / name).read_text("utf-8") for name in (*SHARED, *FORECASTS))
    names = Counter(re.findall(r"^(?:async )?(?:function|const|let) (\w+)", text, re.MULTILINE))
    assert len(names) > 50 and [name for name, count in names.items() if count > 1] == []
