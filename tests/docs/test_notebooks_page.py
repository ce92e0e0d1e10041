import re
import sys
from pathlib import Path

from tests.deployment.programs import output_of

PAGE = Path(__file__).parents[2] / "docs/notebooks.md"


def test_the_examples_run(tmp_path):
    examples = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    printed = output_of(
        sys.executable, "-c", "\n".join([*examples, "print(truncations)"]), cwd=tmp_path
    )
    assert "UCB-D4" in printed and "'e': True" in printed
