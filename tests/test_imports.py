"""What imports what. import-linter compares siblings, and misses a circle through an `__init__`."""

import subprocess
import sys
from graphlib import TopologicalSorter

import grimp


def test_no_module_imports_itself_by_way_of_others():
    packages = ("quickflex_core", "quickflex_agents", "quickflex_scenarios")
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 200


def test_a_region_loads_no_library_that_it_does_not_need():
    code = (
        "import sys; from quickflex_scenarios.cli.main import app\n"
        "app(['region', 'five_bus', '--firm', '--json'], standalone_mode=False)\n"
        "print(*sys.modules)\n"
        "import scipy.stats; assert scipy.stats.norm.cdf(0) == 0.5"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "pyomo.core" in loaded
    assert not loaded & {"pandas", "pandapower", "matplotlib", "pyomo.environ", "scipy.stats"}
