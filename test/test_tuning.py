from importlib import import_module
from pathlib import Path

import ros_locpower

ROOT = Path(ros_locpower.__file__).parents[1]


def test_every_tuned_constant_has_a_row_with_and_without_it(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    sources = (ROOT / "ros_locpower").rglob("*.py")
    tuned = [path for path in sources if "\nPARAMS = " in path.read_text(encoding="utf-8")]
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts[1:]) for path in tuned]
    constants = {name: set(vars(import_module(f"ros_locpower.{name}").PARAMS)) for name in modules}
    rows = import_module("heuristics").WITHOUT
    assert constants == {module: set(names) for module, names in rows.items()}
