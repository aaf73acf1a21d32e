import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import bayes_msar as bm

ROOT = Path(bm.__file__).parent
# From the bottom up, with the folders inside each layer in order too.
LAYERS = """numerics.compiled numerics.markov numerics series.times series series.io air model.parts
model.transitions model.emissions.families model.emissions.autoregression
model.emissions.switching_mean model.emissions.vector model.emissions model estimation.em
estimation.mcmc estimation.marginal_likelihood estimation results.prediction results.storage results
api.selection api plot report cli""".split()  # noqa: SIM905
TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text(encoding="utf-8")
    )
    for file in ROOT.rglob("*.py")
}


def imports(module):
    """The modules of ours that one imports, inside its functions too."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bayes_msar"):
            source = node.module.removeprefix("bayes_msar").lstrip(".")
            for alias in node.names:
                inner = f"{source}.{alias.name}".lstrip(".")
                found.add(inner if inner in TREES else source)
    return found


def layer_of(module):
    inside = [layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")]
    return max(inside, key=len, default=None)


def test_every_folder_has_a_layer():
    folders = {file.parent.name for file in ROOT.glob("*/__init__.py")}
    assert folders == {layer.split(".")[0] for layer in LAYERS}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    used = {name for module in TREES if layer_of(module) == layer for name in imports(module)}
    assert not set(map(layer_of, used)) & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports(module) for module in TREES}
    graph["numerics.compiled"] = set()  # it loads its own optional parts on demand
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


@pytest.mark.parametrize("layer", ["plot", "report", "cli"])
def test_what_shows_a_result_reads_nothing_private(layer):
    private = {
        node.attr
        for module, tree in TREES.items()
        if module.split(".")[0] == layer
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_"
    }
    assert private <= {"_exit"}


def test_only_the_model_and_the_verbs_ask_for_a_models_class():
    asking = [
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance"
        if {"MSAR", "HMM"} & {getattr(name, "id", "") for name in ast.walk(node.args[1])}
    ]
    assert 0 < len(asking) <= 5 and {name.split(".")[0] for name in asking} <= {"model", "api"}
