"""The modules' imports form no circle, not even one that only type checkers follow."""

import grimp
import networkx as nx

from tests.known import ROOT


def test_no_module_imports_itself_through_others():
    packages = [path.parent.name for path in ROOT.glob("*/barymesh*/__init__.py")]
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = nx.DiGraph(
        (module, imported)
        for module in graph.modules
        for imported in graph.find_modules_directly_imported_by(module)
    )
    assert len(imports) > 300
    assert [group for group in nx.strongly_connected_components(imports) if len(group) > 1] == []
